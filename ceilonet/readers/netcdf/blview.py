"""BL-View's level 1 NetCDF, after Vaisala's user guide M211185EN. Levels 2 and 3 are smoothed."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat
from ceilonet.readers.telegrams import blview

#: Its files say days, and hold seconds: no count of days is this large.
_SECONDS = 1e8
_OBSCURED = 4


def _decode(file: File) -> list[Profiles]:
    if "rcs_910" not in file:
        raise ReadError("BL-View has smoothed the profiles of levels 2 and 3: use its L1 files")
    axis = fields.ranges(file)
    model = fields.instrument(file, blview.model(len(axis), file.options, file.doubts))
    signal = fields.signal(file, "rcs_910", model.nominal_constant, f"{blview.UNIT} m-1")
    mislabelled = (file.scalar("time") or 0) > _SECONDS and "days" in file.text("units", "time")
    records = fields.records(file, {"tilt": "tilt_angle"}, "seconds since 1970-01-01" * mislabelled)
    found = fields.positive(fields.heights(file, len(records), "cloud_data"))
    # As in the telegram: the number of bases, or that the first height is a vertical visibility.
    status = file.series(len(records), "cloud_status")[:, None]
    bases = np.where((np.arange(found.shape[1]) < status) & (status < _OBSCURED), found, np.nan)
    fields.set_clouds(records, bases, np.where(status == _OBSCURED, found, np.nan))
    return [Profiles(fields.setup(file, model, axis), records, signal)]


def _recognise(file: File) -> bool:
    signals = ("rcs_910", "profile_data", "Bs_profile_data")
    return "cloud_data" in file and any(name in file for name in signals)


FORMAT = NetcdfFormat("BL-View NetCDF", _recognise, _decode)
