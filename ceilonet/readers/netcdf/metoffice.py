"""The Met Office's rewriting of CHM15k files: heights in km, and an arbitrary scale."""

import numpy as np

from ceilonet.model.profiles import Profiles, Setup
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf import lufft
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat, checked_axis

_KM = 1000.0


def _decode(file: File) -> list[Profiles]:
    records = file.records()
    count = len(records)
    records["tilt"] = file.series(count, "zenith")
    records["vertical_visibility_firmware"] = file.series(count, "visibility") * _KM
    offset = file.scalar("CHO") or 0.0
    set_layers(records, "cloud_layers_firmware", file.layers(count, "CBH") * _KM - offset)
    set_layers(records, "mlh_firmware", file.layers(count, "PBL") * _KM - offset)
    version = file.text("firmware_version")
    masks, sky_codes = file.masks(count, "message_bits"), file.series(count, "SCI")
    lufft.set_status(records, masks, sky_codes, lufft.firmware_number(version))

    # Undoing the arbitrary factor leaves photons per shot x m2, as from old native firmware.
    per_photon = (file.scalar("calibration_factor") or 1e-16) * file.series(count, "npulses")
    per_photon[per_photon <= 0] = np.nan
    signal = (file.table("beta") / per_photon[:, None]).astype(np.float32)
    setup = Setup(
        model="CHM15k",
        ranges=checked_axis(file.values("range") * _KM, signal),
        nominal_constant=lufft.PHOTON_CONSTANT,
        wavelength=1064e-9,
        firmware=version,
        **file.position("latitude", "longitude", "altitude"),
    )
    profiles = Profiles(setup, records, signal)
    return lufft.split_by_duration(profiles, file.series(count, "average_time"))


FORMAT = NetcdfFormat(
    "Met Office CHM15k NetCDF", lambda file: "beta" in file and "CBH" in file, _decode
)
