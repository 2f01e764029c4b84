"""Reader of the Met Office's CHM15k files, which have heights in km and an arbitrary scale."""

import numpy as np

from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.readers.netcdf import fields, lufft
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat


def _decode(file: File) -> list[Profiles]:
    beta, records = fields.signal(file, "beta", 1.0), fields.records(file, {"tilt": "zenith"})
    count = len(records)
    lufft.set_heights(file, records, ("CBH", "visibility", "PBL"), "km")
    version = file.text("firmware_version")
    masks, sky_codes = file.masks(count, "message_bits"), file.series(count, "SCI")
    lufft.set_status(records, masks, sky_codes, lufft.firmware_number(version))

    # Without the Met Office's arbitrary scale, the signal is in photons per laser shot times m2.
    per_photon = (file.scalar("calibration_factor") or 1e-16) * file.series(count, "npulses")
    signal = (beta / fields.positive(per_photon)[:, None]).astype(np.float32)
    axis, model = fields.ranges(file, assumed="km"), INSTRUMENTS["CHM15k"]
    constant = lufft.PHOTON_CONSTANT
    setup = fields.setup(file, model, axis, nominal_constant=constant, firmware=version)
    return lufft.split_by_duration(file, Profiles(setup, records, signal))


FORMAT = NetcdfFormat("Met Office CHM15k NetCDF", lambda f: "beta" in f and "CBH" in f, _decode)
