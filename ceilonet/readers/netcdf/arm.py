"""Reader of the ARM facility's `ceil` b1 files, from a Vaisala CT25K, CL31 or CL51."""

import numpy as np

from ceilonet.model.instrument import status
from ceilonet.model.profiles import SCALARS, Profiles
from ceilonet.readers.base import set_status
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_UNIT = "1/(sr km 10000)"  # ARM's unit of backscatter, which is 1e-7 m-1 sr-1.
_MISSING = -9999  # ARM's missing-value code.
_HOUSEKEEPING = fields.VAISALA_HOUSEKEEPING | {"laser_energy": "laser_pulse_energy"}


def _decode(file: File) -> list[Profiles]:
    model = fields.instrument(file, file.text("ceilometer_model"))
    # ARM's Python toolkit (ACT) may have replaced the backscatter by its decimal logarithm.
    if file.text("units", "backscatter").startswith("log("):
        signal = np.float32(10) ** file.table("backscatter")
        signal *= np.float32(model.nominal_constant / 1e7)
    else:
        signal = fields.signal(file, "backscatter", model.nominal_constant, _UNIT)
        signal[np.isin(file.table("backscatter"), (_MISSING, -(2**31)))] = np.nan
    records = fields.records(file, _HOUSEKEEPING)
    count = len(records)
    for name in SCALARS:
        records[name][records[name] < _MISSING / 2] = np.nan
    table = status.CT25K if model.name == "CT25K" else status.VAISALA_CL
    set_status(records, table, fields.status_words(file, count, "status_string"))
    severity = file.series(count, "status_flag")
    for code, name in enumerate((status.WARNING, status.ALARM), 1):
        records[name][(severity == code) & (records[name] == "")] = "unspecified"
    # A CL31 or CL51 gives cloud bases along its tilted beam; a CT25K gives vertical heights.
    cosine = np.cos(np.radians(np.nan_to_num(records["tilt"]) * (model.name != "CT25K")))[:, None]
    bases = fields.heights(file, count, "first_cbh", "second_cbh", "third_cbh") * cosine
    bases[file.series(count, "detection_status") == fields.VAISALA_OBSCURED] = np.nan
    fields.set_clouds(records, bases, fields.heights(file, count, "vertical_visibility") * cosine)

    duration = None
    if count and file.shape("time_bounds") in ((count, 2), (2, count)):
        # The start and end of each profile's averaging period have the time axis's unit.
        length = np.nanmedian(np.diff(file.table("time_bounds")))
        seconds = float(np.rint(length * file.time_step()))
        duration = seconds if seconds >= 1 else None
    serial = file.text("serial_number")
    setup = fields.setup(file, model, fields.ranges(file), duration=duration, serial=serial)
    return [Profiles(setup, records, signal)]


FORMAT = NetcdfFormat("ARM ceil", lambda file: "backscatter" in file and "range" in file, _decode)
