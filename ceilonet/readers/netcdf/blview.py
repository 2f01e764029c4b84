"""Reader of BL-View's level 1 NetCDF files, following Vaisala's user guide M211185EN."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat
from ceilonet.readers.telegrams import blview

_MAX_DAYS = 1e8  # BL-View labels times in seconds as days. A time above this limit is in seconds.


def _decode(file: File) -> list[Profiles]:
    if "rcs_910" not in file:
        raise ReadError("BL-View has smoothed the profiles of levels 2 and 3: use its L1 files")
    axis = fields.ranges(file)
    model = fields.instrument(file, blview.model(len(axis), file.options, file.notes))
    signal = fields.signal(file, "rcs_910", model.nominal_constant, f"{blview.COUNT_UNIT} m-1")
    mislabelled = (file.scalar("time") or 0) > _MAX_DAYS and "days" in file.text("units", "time")
    records = fields.records(file, {"tilt": "tilt_angle"}, "seconds since 1970-01-01" * mislabelled)
    heights = fields.positive(fields.heights(file, len(records), "cloud_data"))
    # Vaisala's cloud status counts the cloud bases; 4 means that a vertical visibility is given.
    status, obscured = file.series(len(records), "cloud_status")[:, None], fields.VAISALA_OBSCURED
    bases = np.where((np.arange(heights.shape[1]) < status) & (status < obscured), heights, np.nan)
    fields.set_clouds(records, bases, np.where(status == obscured, heights, np.nan))
    return [Profiles(fields.setup(file, model, axis), records, signal)]


def _recognise(file: File) -> bool:
    signals = ("rcs_910", "profile_data", "Bs_profile_data")
    return "cloud_data" in file and any(name in file for name in signals)


FORMAT = NetcdfFormat("BL-View NetCDF", _recognise, _decode)
