"""One simulated quarter of an hour in each NetCDF layout: (dimensions, values, attributes)."""

from dataclasses import replace

import netCDF4
import numpy as np

from ceilonet.simulation import CL31
from tests.support import simulated

SIM = simulated(replace(CL31, gates=150), "stratus", hours=0.05, cloud_base=600)
BETA, BASES = SIM.signal.astype(float) / 1e8, np.round(SIM.cloud_base)
BETA[2] = BASES[4] = np.nan
FIELD, LAYERS = ("time", "range"), np.column_stack([BASES, BASES + 300])
SECONDS = SIM.time.astype(float)
METRES, BACKSCATTER = {"units": "m"}, {"units": "m-1 sr-1"}
AXES = {
    "time": (("time",), SECONDS, {"units": "seconds since 1970-01-01"}),
    "range": (("range",), SIM.range, METRES),
}
TILT, KELVINS = (("time",), np.zeros(6), {"units": "degree"}), np.linspace(300, 305, 6)


def place(latitude="latitude", longitude="longitude", altitude="altitude"):
    return {
        latitude: ((), 50.0, {"units": "degrees_north"}),
        longitude: ((), 10.0, {"units": "degrees_east"}),
        altitude: ((), 490.0, METRES),
    }


STATION = place("station_latitude", "station_longitude", "station_altitude")
LAYOUTS = {
    "lufft": (
        {"software_version": "17.05.1 2.13 1.040 0"},
        AXES
        | place()
        | {
            "beta_raw": (FIELD, BETA * 3e11, {}),
            "cbh": (("time", "layer"), LAYERS + 490, METRES),
            "cho": ((), 490.0, METRES),
            "temp_lom": (("time",), KELVINS, {"units": "K"}),
            "zenith": TILT,
            "average_time": (("time",), np.full(6, 3e4), {"units": "ms"}),
        },
    ),
    "cl61": (
        {},
        AXES
        | place(altitude="elevation")
        | {
            "beta_att": (FIELD, BETA, {"units": "1/(m*sr)"}),
            "cloud_base_heights": (("time", "layer"), LAYERS, METRES),
            "tilt_angle": TILT,
        },
    ),
    "l1": (
        {"instrument_type": "CS135"},
        AXES
        | STATION
        | {
            "rcs_0": (FIELD, BETA * 1e8, {"units": "1e-8 sr^-1.m^-1"}),
            "cbh": (("time", "layer"), LAYERS, METRES),
            "laser_temp": (("time",), KELVINS, {"units": "K"}),
        },
    ),
    "l1 ct25k": (
        {"instrument_type": "CT25K"},
        AXES
        | STATION
        | {
            "rcs_0": (FIELD, BETA * 1e8, {"units": "V*m^2"}),
            "cloud_base_height": (("time", "layer"), LAYERS, METRES),
        },
    ),
    "l1 mini-mpl": (
        {"instrument_type": "Mini-MPL"},
        AXES
        | STATION
        | {
            "rcs_0": (FIELD, BETA * 5e5, {"units": "MHz.km^2.uJ^-1"}),
            "cloud_base_height": (("time", "layer"), LAYERS, METRES),
            "laser_energy": (("time",), np.full(6, 4e-6), {"units": "J"}),
            "tilt_angle": ((), 135.0, {"units": "degree"}),
        },
    ),
    "l2": (
        {"instrument_type": "CL31"},
        STATION
        | {
            "time": AXES["time"],
            "altitude": (("altitude",), SIM.range + 490, METRES),
            "attenuated_backscatter_0": (("time", "altitude"), BETA * 1e6, {"units": "Mm-1.sr-1"}),
            "cloud_base_height": (("time", "layer"), LAYERS, METRES),
        },
    ),
    "arm": (
        {"ceilometer_model": "Vaisala CL31"},
        AXES
        | place("lat", "lon", "alt")
        | {
            "backscatter": (FIELD, BETA * 1e7, {"units": "1/(sr*km*10000)"}),
            "first_cbh": (("time",), BASES, METRES),
            "laser_temperature": (("time",), KELVINS - 273.15, {"units": "degC"}),
        },
    ),
    "cloudnet": (
        {"cloudnet_file_type": "lidar", "source": "Lufft CHM15k"},
        AXES
        | place()
        | {"beta_raw": (FIELD, BETA, BACKSCATTER), "calibration_factor": ((), 2.5e-12, {})},
    ),
    "cl2nc": (
        {},
        {
            "time": AXES["time"],
            "level": (("level",), np.arange(150), {}),
            "backscatter": (("time", "level"), BETA * 1e3, {"units": "km^-1.sr^-1"}),
            "vertical_resolution": (("time",), np.full(6, 10), METRES),
            "message_subclass": (("time",), np.full(6, 6), {}),
            "cbh_1": (("time",), BASES, METRES),
        },
    ),
    "bl-view": (
        {},
        {
            "time": (("time",), SECONDS, {"units": "days since 1970-01-01 00:00:00.000"}),
            "range": AXES["range"],
            "rcs_910": (FIELD, BETA * 1e9, {}),
            "cloud_data": (("time", "layer"), LAYERS, METRES),
            "cloud_status": (("time", "one"), np.full((6, 1), 2), {}),
        },
    ),
}


def write(path, attributes, variables, form="NETCDF4"):
    """The values go in as they are."""
    path.unlink(missing_ok=True)  # Truncating an existing file is far slower on ext4.
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, described) in variables.items():
            values, described = np.asarray(values), dict(described)
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            fill = described.pop("_FillValue", None)
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(described)
            variable[...] = values
    return path


def load(path):
    """Any file's own attributes and numeric variables, unpacked by the NetCDF library."""
    with netCDF4.Dataset(path) as file:
        variables = {
            name: (
                one.dimensions,
                np.ma.filled(one[...].astype(float), np.nan),
                {k: one.getncattr(k) for k in ("units", "long_name") if k in one.ncattrs()},
            )
            for name, one in file.variables.items()
            if one.dtype != str and one.dtype.kind in "fiu"
        }
        return file.__dict__, variables
