"""Attenuated backscatter and cloud bases in the layout of E-PROFILE's L2 files."""

from functools import partial
from typing import Any

import numpy as np

from ceilonet.config.keys import StationIds
from ceilonet.model.arrays import Array
from ceilonet.model.flags import Flag
from ceilonet.model.products import CLOUD_LAYERS, Products
from ceilonet.model.units import DAY
from ceilonet.outputs.netcdf import Layout, Variable, enumeration
from ceilonet.version import __version__

_UNIT = 1e-6  # Unit of attenuated backscatter in E-PROFILE's files, m-1 sr-1.
_UNIT_NAME = "1E-6*1/(m*sr)"
_TIME_UNITS = {"units": "days since 1970-01-01 00:00:00.000", "calendar": "gregorian"}
_INVALID = Flag.NO_SIGNAL | Flag.INSTRUMENT_ALARM  # Flags that make a level invalid in an L2 file.


def _interval_median(products: Products, values: Array) -> Array:
    """Return each interval's lower median of per-profile values, or NaN if most are missing."""
    intervals = products.intervals
    lengths = np.array([source.settings.interval for source in products.sources])[intervals.source]
    medians = np.full((len(intervals), values.shape[1]), np.nan)
    for row, (time, length) in enumerate(zip(intervals.time, lengths, strict=True)):
        first, stop = np.searchsorted(products.clouds.time, (time - length, time), "right")
        if len(ordered := np.sort(values[first:stop], axis=0)):
            count = np.isfinite(ordered).sum(axis=0)
            median = ordered[(count - 1).clip(0) // 2, np.arange(ordered.shape[1])]
            medians[row] = np.where(2 * count >= len(ordered), median, np.nan)
    return medians


def _variable(values: Any, units: str, long_name: str, *dimensions: str) -> Variable:
    """Return an L2 variable, whose dimensions are by default time and then altitude."""
    attributes = {"long_name": long_name} | (_TIME_UNITS if units == "days" else {"units": units})
    values = np.asarray(values)
    return Variable(dimensions or ("time", "altitude")[: values.ndim], values, attributes)


def _variables(products: Products) -> dict[str, Variable]:
    intervals, clouds, sources = products.intervals, products.clouds, products.sources
    setup, days = sources[-1].setup, intervals.time.astype(np.int64) / DAY
    latitude, longitude = np.array([setup.latitude, setup.longitude], float)
    ground, flags = float(setup.altitude or 0), intervals.backscatter_flags
    length, constant, relative_error = np.array(
        [(s.settings.interval / DAY, s.constant, s.constant_uncertainty) for s in sources]
    )[intervals.source].T
    beta = intervals.attenuated_backscatter / np.float32(_UNIT)
    with np.errstate(all="ignore"):
        error = np.hypot(relative_error[:, None] * beta, beta / intervals.signal_to_noise)
    in_fog = np.where(clouds.cbh_flags & Flag.FOG, clouds.vertical_visibility, np.nan)
    visibility = _interval_median(products, in_fog[:, None])[:, 0]
    bases = _interval_median(products, clouds.cbh_layers.reshape(-1, CLOUD_LAYERS))
    # As in E-PROFILE's files, levels above the highest cloud base are invalid, except the lowest.
    above_cloud = products.height > np.fmax.reduce(bases, axis=1)[:, None]
    above_cloud[:, :1] = False
    quality = np.select([above_cloud | (flags & _INVALID != 0), flags & Flag.OBSCURED != 0], [1, 2])
    altitudes = products.height + ground
    codes = enumeration("Quality", "valid", "invalid", "unknown")
    return {
        "time": _variable(days, "days", "End time (UTC) of the measurement"),
        "start_time": _variable(days - length, "days", "Start time (UTC)"),
        "altitude": _variable(altitudes, "m", "Altitude above sea level", "altitude"),
        "latitude": _variable(np.full_like(beta, latitude), "degrees_north", "Sample latitude"),
        "longitude": _variable(np.full_like(beta, longitude), "degrees_east", "Sample longitude"),
        "attenuated_backscatter_0": _variable(beta, _UNIT_NAME, "Attenuated backscatter"),
        "uncertainties_att_backscatter_0": _variable(
            error.astype("f4"), _UNIT_NAME, "Uncertainty of the attenuated backscatter"
        ),
        "quality_flag": Variable(("time", "altitude"), quality.astype("i1"), codes),
        "cloud_base_height": _variable(bases, "m", "Cloud base above ground", "time", "layer"),
        "vertical_visibility": _variable(visibility, "m", "Vertical visibility"),
        "cloud_amount": _variable(np.rint(8 * intervals.cloud_fraction), "1", "Oktas"),
        "calibration_constant_0": _variable(constant, "1", "Calibration constant"),
        "l0_wavelength": _variable(setup.wavelength * 1e9, "nm", "Wavelength of the laser"),
        "station_latitude": _variable(latitude, "degrees_north", "Latitude"),
        "station_longitude": _variable(longitude, "degrees_east", "Longitude"),
        "station_altitude": _variable(ground, "m", "Altitude of the station"),
    }


def _attributes(ids: StationIds, products: Products, station: str) -> dict[str, Any]:
    setup = products.sources[-1].setup
    return {
        "title": f"{station} {setup.model}".strip(),
        "site_location": station,
        **ids._asdict(),
        "instrument_type": setup.model,
        "instrument_serial_number": setup.serial,
        "instrument_firmware_version": setup.firmware,
        "source": f"ceilonet {__version__}",
        "comment": "In the layout of E-PROFILE's L2 files; not an E-PROFILE product",
    }


def layout(ids: StationIds) -> Layout:
    return Layout(_variables, partial(_attributes, ids))


def file_name(ids: StationIds, day: str) -> str:
    """Return E-PROFILE's name for the L2 file of a day that is given as YYYY-MM-DD."""
    return f"L2_{ids.wigos_station_id}_{ids.instrument_id}{day.replace('-', '')}.nc"
