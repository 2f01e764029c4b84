"""The ARM facility's `ceil` b1 files, from a Vaisala CT25K, CL31 or CL51."""

import numpy as np

from ceilonet.model.profiles import SCALARS, Profiles
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_UNIT, _MISSING = "1/(sr km 10000)", -9999
_OBSCURED = 4
_WARNING, _ALARM = 1, 2
_HOUSEKEEPING = {
    "tilt": "tilt_angle",
    "window_transmission": "window_transmission",
    "laser_energy": "laser_pulse_energy",
    "laser_temperature": "laser_temperature [celsius]",
    "background": "background_light",
}


def _decode(file: File) -> list[Profiles]:
    model = fields.instrument(file, file.text("ceilometer_model"))
    # ACT can have replaced the values by their logarithm.
    if file.text("units", "backscatter").startswith("log("):
        signal = np.float32(10) ** file.table("backscatter") * np.float32(
            model.nominal_constant / 1e7
        )
    else:
        signal = fields.signal(file, "backscatter", model.nominal_constant, _UNIT)
        signal[np.isin(file.table("backscatter"), (_MISSING, -(2**31)))] = np.nan
    records = fields.records(file, _HOUSEKEEPING)
    count = len(records)
    for name in SCALARS:
        records[name][records[name] < _MISSING / 2] = np.nan
    status = file.series(count, "status_flag")
    records["alarms"][status == _ALARM] = records["warnings"][status == _WARNING] = "unspecified"
    # Only the CT25K corrects its heights for tilt.
    upright = np.cos(np.radians(np.nan_to_num(records["tilt"]) * (model.name != "CT25K")))[:, None]
    bases = fields.heights(file, count, "first_cbh", "second_cbh", "third_cbh") * upright
    bases[file.series(count, "detection_status") == _OBSCURED] = np.nan
    fields.set_clouds(records, bases, fields.heights(file, count, "vertical_visibility") * upright)

    duration = 0.0
    if count and file.shape("time_bounds") in ((count, 2), (2, count)):
        # Bounds are in the unit of the time itself.
        length = np.nanmedian(np.diff(file.table("time_bounds")))
        duration = float(np.rint(length * file.time_step()))
    setup = fields.setup(
        file,
        model,
        fields.ranges(file),
        duration=duration if duration >= 1 else None,
        serial=file.text("serial_number"),
    )
    return [Profiles(setup, records, signal)]


FORMAT = NetcdfFormat("ARM ceil", lambda file: "backscatter" in file and "range" in file, _decode)
