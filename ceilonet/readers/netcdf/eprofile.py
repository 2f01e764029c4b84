"""Reader of E-PROFILE's L1 (range-corrected signal) and L2 (calibrated averages) NetCDF files."""

from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.instrument import instruments, status
from ceilonet.model.instrument.instruments import Instrument
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.readers.base import set_layers, set_status
from ceilonet.readers.netcdf import fields, lufft
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_L2_DURATION = 300.0  # The averaging time of E-PROFILE's L2 profiles, s.
_DO_NOT_USE = 1  # The value of E-PROFILE's `quality_flag` that marks invalid data.
_L1_HOUSEKEEPING = {
    "tilt": "tilt_angle",
    "window_transmission": "window_transmission",
    "laser_energy": "laser_energy|status_laser",
    "laser_temperature": "temperature_laser|temperature_optical_module|laser_temp",
    "internal_temperature": "temp_int",
    "external_temperature": "temp_ext",
    "background": "bckgrd_rcs_0",
}
_TELEGRAMS = {"CL31": status.VAISALA_CL, "CL51": status.VAISALA_CL, "CS135": status.CS135}


def _records(file: File, housekeeping: dict[str, str]) -> Array:
    records = fields.records(file, housekeeping)
    bases = fields.heights(file, len(records), file.first("cloud_base_height", "cbh"))
    visibility = fields.heights(file, len(records), file.first("vertical_visibility", "vor"))
    fields.set_clouds(records, bases, fields.positive(visibility))
    return records


def _setup(file: File, model: Instrument, axis: Floats, duration: float | None) -> Setup:
    return fields.setup(
        file,
        model,
        axis,
        wavelength=fields.wavelength(file, "l0_wavelength"),
        serial=file.text("instrument_serial_number"),
        firmware=file.text("instrument_firmware_version"),
        duration=duration,
    )


def _decode_l2(file: File) -> list[Profiles]:
    named, constant = file.text("instrument_type"), file.scalar("calibration_constant_0") or 0.0
    wavelength = fields.wavelength(file, "l0_wavelength")
    if constant > 0 and wavelength and not (instruments.find_model(named) or file.options.model):
        # A calibrated file can be processed even if its instrument model is unknown.
        model = Instrument(named or "unknown", wavelength, constant)
    else:
        model = fields.instrument(file, named)
    model = replace(model, nominal_constant=constant) if constant > 0 else model
    signal = fields.signal(file, "attenuated_backscatter_0", model.nominal_constant, "Mm-1 sr-1")
    records = _records(file, {})
    if "quality_flag" in file:
        # Only profiles marked invalid in every gate raise an alarm: gates above cloud always are.
        invalid = (file.table("quality_flag") == _DO_NOT_USE).all(axis=1)
        records["alarms"][invalid] = "do_not_use"
    axis = fields.ranges(file, "altitude", from_sea=True)
    return [Profiles(_setup(file, model, axis, duration=_L2_DURATION), records, signal)]


def _decode_l1(file: File) -> list[Profiles]:
    model, housekeeping = fields.instrument(file, file.text("instrument_type")), _L1_HOUSEKEEPING
    assumed = "MHz km2/uJ" if model.name == "Mini-MPL" else "1"
    signal = fields.signal(file, "rcs_0", model.nominal_constant, assumed)
    if model.name == "CT25K" and not fields.is_backscatter(file, "rcs_0"):
        signal /= np.float32(10)  # E-PROFILE's L1 files hold a CT25K's counts times 10.
    if model.name == "Mini-MPL":  # A Mini-MPL's laser energy is in J and its 'tilt' an azimuth.
        housekeeping = {k: v for k, v in housekeeping.items() if k not in ("laser_energy", "tilt")}
    records = _records(file, housekeeping)
    count = len(records)
    if "elevation_angle" in file:
        elevation = fields.positive(file.series(count, "elevation_angle", "degree"))
        records["tilt"] = np.abs(90 - elevation)
    set_layers(records, "mlh_firmware", fields.heights(file, count, file.first("pbl", "mlh")))
    duration = file.scalar("time_resol", "s") or 0.0
    setup = _setup(file, model, fields.ranges(file), duration=duration if duration > 0 else None)
    if model.name in _TELEGRAMS:
        set_status(
            records, _TELEGRAMS[model.name], fields.status_words(file, count, "error_string")
        )
    elif model.name.startswith("CHM") and "error_ext" in file:
        masks, sky_codes = file.masks(count, "error_ext"), file.series(count, "sci")
        lufft.set_status(records, masks, sky_codes, lufft.firmware_number(setup.firmware))
    return [Profiles(setup, records, signal)]


L2 = NetcdfFormat("E-PROFILE L2", lambda file: "attenuated_backscatter_0" in file, _decode_l2)
L1 = NetcdfFormat("E-PROFILE L1", lambda file: "rcs_0" in file, _decode_l1)
