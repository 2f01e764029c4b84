"""Reader of Cloudnet's lidar product, as CloudnetPy writes it for a ceilometer."""

import numpy as np

from ceilonet.model.profiles import Profiles
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_MAX_RATIO = 30.0  # Largest factor between a calibration constant and the nominal one. Hand-set.


def _calibration_constant(factor: float, nominal: float) -> float:
    """Return the calibration constant from Cloudnet's absolute or relative calibration factor."""
    for constant in (nominal / factor, 1 / factor) if factor > 0 else ():
        if 1 / _MAX_RATIO < constant / nominal < _MAX_RATIO:
            return float(f"{constant:.6g}")
    return nominal


def _decode(file: File) -> list[Profiles]:
    model = fields.instrument(file, file.text("source"))
    factor = file.scalar("calibration_factor") or 0.0
    constant = _calibration_constant(factor, model.nominal_constant)
    signal = fields.signal(file, file.first("beta_raw", "beta"), constant)
    if "beta_raw" not in file:  # Cloudnet's screened backscatter is masked where it is noise.
        signal = np.nan_to_num(signal)
    name = file.first("depolarisation_raw", "depolarisation")
    ratio = file.table(name, "1") if name in file else None
    setup = fields.setup(
        file,
        model,
        fields.ranges(file),
        nominal_constant=constant,
        wavelength=fields.wavelength(file, "wavelength"),
        serial=file.text("serial_number"),
        depolarisation=ratio is not None,
    )
    return [Profiles(setup, fields.records(file, {"tilt": "zenith_angle"}), signal, ratio)]


FORMAT = NetcdfFormat(
    "Cloudnet lidar", lambda file: file.text("cloudnet_file_type").lower() == "lidar", _decode
)
