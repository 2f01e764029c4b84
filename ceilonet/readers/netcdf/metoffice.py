"""The Met Office's rewriting of CHM15k files: heights in km, and an arbitrary scale."""

import numpy as np

from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf import fields, lufft
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat


def _decode(file: File) -> list[Profiles]:
    beta, records = fields.signal(file, "beta", 1.0), fields.records(file, {"tilt": "zenith"})
    count = len(records)
    bases, visibility, layers = (
        lufft.above_instrument(file, count, name, "km") for name in ("CBH", "visibility", "PBL")
    )
    fields.set_clouds(records, bases, visibility)
    set_layers(records, "mlh_firmware", layers)
    version = file.text("firmware_version")
    masks, sky_codes = file.masks(count, "message_bits"), file.series(count, "SCI")
    lufft.set_status(records, masks, sky_codes, lufft.firmware_number(version))

    # Undoing the arbitrary factor leaves photons per shot x m2, as from old native firmware.
    per_photon = (file.scalar("calibration_factor") or 1e-16) * file.series(count, "npulses")
    signal = (beta / fields.positive(per_photon)[:, None]).astype(np.float32)
    axis, constant = fields.ranges(file, usual="km"), lufft.PHOTON_CONSTANT
    setup = fields.setup(
        file, INSTRUMENTS["CHM15k"], axis, nominal_constant=constant, firmware=version
    )
    seconds = file.series(count, "average_time", "s", "ms")
    return fields.split_by_duration(Profiles(setup, records, signal), seconds)


FORMAT = NetcdfFormat(
    "Met Office CHM15k NetCDF", lambda file: "beta" in file and "CBH" in file, _decode
)
