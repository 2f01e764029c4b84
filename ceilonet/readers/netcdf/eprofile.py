"""E-PROFILE NetCDF: L1 (range-corrected signal) and L2 (calibrated 5-minute averages)."""

from dataclasses import replace

import numpy as np

from ceilonet.model import instruments
from ceilonet.model.arrays import Array, Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.readers.base import set_layers, words
from ceilonet.readers.netcdf import lufft
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat, checked_axis
from ceilonet.readers.telegrams import vaisala_cl

_L2_UNIT = 1e-6
_L2_DURATION = 300.0
_DO_NOT_USE = 1
_L1_HOUSEKEEPING = {
    "tilt": ("tilt_angle",),
    "window_transmission": ("window_transmission",),
    "laser_energy": ("laser_energy", "status_laser"),
    "laser_temperature": ("temperature_laser", "temperature_optical_module"),
    "internal_temperature": ("temp_int",),
    "external_temperature": ("temp_ext",),
    "background": ("bckgrd_rcs_0",),
}


def _records(file: File) -> Array:
    records = file.records()
    count = len(records)
    set_layers(records, "cloud_layers_firmware", file.layers(count, "cloud_base_height"))
    visibility = file.series(count, "vertical_visibility", "vor")
    records["vertical_visibility_firmware"] = np.where(visibility > 0, visibility, np.nan)
    return records


def _setup(file: File, ranges: Floats, signal: Floats, constant: float | None) -> Setup:
    name = file.text("instrument_type")
    known = instruments.find(name)
    nanometres = file.scalar("l0_wavelength") or 0.0
    wavelength = max(round(nanometres, 2), 0) / 1e9
    if known:
        wavelength, constant = wavelength or known.wavelength, constant or known.nominal_constant
    if not wavelength or not constant:
        raise ReadError(f"the scale or wavelength of the instrument type '{name}' is not known")
    return Setup(
        model=known.name if known else name or "unknown",
        ranges=checked_axis(ranges, signal),
        nominal_constant=constant,
        wavelength=wavelength,
        serial=file.text("instrument_serial_number"),
        firmware=file.text("instrument_firmware_version"),
        **file.position("station_latitude", "station_longitude", "station_altitude"),
    )


def _decode_l2(file: File) -> list[Profiles]:
    ground = file.scalar("station_altitude")
    if ground is None:
        raise ReadError("'station_altitude' is missing, so heights above ground are unknown")
    backscatter = file.table("attenuated_backscatter_0")
    constant = file.scalar("calibration_constant_0")
    constant = constant if constant and constant > 0 else None
    setup = _setup(file, file.values("altitude") - ground, backscatter, constant)
    records = _records(file)
    if "quality_flag" in file:
        # Parts of a profile are flagged above cloud, which the cloud mask finds for itself.
        condemned = (file.table("quality_flag") == _DO_NOT_USE).all(axis=1)
        records["alarms"][condemned] = "do_not_use"
    signal = backscatter * np.float32(_L2_UNIT * setup.nominal_constant)
    return [Profiles(replace(setup, duration=_L2_DURATION), records, signal)]


def _decode_l1(file: File) -> list[Profiles]:
    signal = file.table("rcs_0")
    setup = _setup(file, file.values("range"), signal, None)
    records = _records(file)
    count = len(records)
    for name, variables in _L1_HOUSEKEEPING.items():
        records[name] = file.series(count, *variables)
    set_layers(records, "mlh_firmware", file.layers(count, "pbl"))
    if "error_ext" in file:
        masks, sky_codes = file.masks(count, "error_ext"), file.series(count, "sci")
        lufft.set_status(records, masks, sky_codes, lufft.firmware_number(setup.firmware))
    elif setup.model in ("CL31", "CL51"):
        masks = _vaisala_flags(file, count)
        records["alarms"] = words(masks, vaisala_cl.ALARMS)
        records["warnings"] = words(masks, vaisala_cl.WARNINGS)
    duration = file.scalar("time_resol") or 0.0
    return [Profiles(replace(setup, duration=duration if duration > 0 else None), records, signal)]


def _vaisala_flags(file: File, count: int) -> list[int]:
    """The telegram's 48 flags, which writers store as hexadecimal text or as a number."""
    if texts := file.strings(count, "error_string"):
        return [vaisala_cl.flag_bits(text) for text in texts]
    return [int(v) if v > 0 else 0 for v in file.series(count, "error_string").tolist()]


L2 = NetcdfFormat("E-PROFILE L2", lambda file: "attenuated_backscatter_0" in file, _decode_l2)
L1 = NetcdfFormat("E-PROFILE L1", lambda file: "rcs_0" in file, _decode_l1)
