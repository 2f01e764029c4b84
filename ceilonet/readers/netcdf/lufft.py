"""Lufft and Jenoptik CHM15k, CHM15kx and CHM8k NetCDF files, in every firmware generation."""

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.context import STEP_FACTOR, step_count
from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import set_layers, words
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

#: The firmware's factor from `beta_raw` to `beta_att`, for files that do not carry `c_cal`.
NOMINAL_C_CAL = 3.2e-12
#: Constant for a signal in photons per shot x m2 at detector step 140 (Wiegner and Geiss 2012).
PHOTON_CONSTANT = 1.739e10

_ALARMS = {
    0: "signal_quality",
    1: "signal_recording",
    2: "null_signal",
    3: "mainboard",
    8: "detector_voltage",
    9: "housing_temperature",
    10: "optical_unit_temperature",
    11: "laser_trigger",
    13: "laser_controller",
    14: "laser_head_temperature",
    30: "standby",
}
# Faults of storage and communication (bits 4-7) are warnings here: the measurement is sound.
_WARNINGS = {
    4: "file_creation",
    5: "file_write",
    6: "rs485_telegram",
    7: "sd_card",
    15: "laser_ageing",
    16: "low_signal_to_noise",
    17: "window_dirty",
    18: "signal_processing",
    19: "receiver_misaligned",
    20: "file_system_repaired",
    21: "rs485_reset",
    22: "file_distribution",
    23: "configuration",
    24: "optical_unit_temperature",
    25: "outside_temperature",
    26: "detector_temperature",
    27: "laser",
    31: "clock",
}
_WEATHER = {1: "precipitation", 2: "fog", 3: "precipitation"}
_HOUSEKEEPING = {
    "tilt": "zenith",
    "window_transmission": "state_optics",
    "laser_energy": "state_laser",
    "laser_temperature": "temp_lom",
    "internal_temperature": "temp_int",
    "external_temperature": "temp_ext",
    "background": "base",
    "detector_step": "nn1",
}


def set_status(records: Array, masks: list[int], sky_codes: Floats, firmware: float) -> None:
    """Name the bits of the service code `error_ext` and the sky condition index `sci`."""
    alarms, warnings = dict(_ALARMS), dict(_WARNINGS)
    if firmware <= 0.733:
        alarms[12] = "laser_driver_temperature"
    else:
        warnings[12] = "firmware_mismatch" if firmware <= 1.060 else "clock"
    records["alarms"] = words(masks, alarms)
    # Sky code 4, drops or particles on the window, rides on a spare bit.
    wet = [mask | int(code == 4) << 32 for mask, code in zip(masks, sky_codes, strict=True)]
    records["warnings"] = words(wet, warnings | {32: "window_wet"})
    records["weather"] = [_WEATHER.get(code, "") for code in sky_codes.tolist()]


def firmware_number(version: str) -> float:
    """The third token of 'OS FPGA firmware ...'; the oldest files hold 235 for 0.235."""
    tokens = version.split()
    try:
        number = float(tokens[2] if len(tokens) > 2 else tokens[0])
    except (ValueError, IndexError):
        return float("nan")
    return number / 1000 if number > 20 else number


def detector_gain(step: Floats) -> Floats:
    """Sensitivity relative to the reference step, for the two scales on which `nn1` is written."""
    fine = (step >= 3200) & (step <= 4000)
    gain: Floats = STEP_FACTOR ** -step_count(step)
    gain[fine] = 1.035 ** -(step[fine] - 3685)
    return gain


def _photons_per_shot(file: File, firmware: float, records: Array) -> Floats:
    """The background-free signal of firmware before 0.702, at the reference sensitivity."""
    raw, count = fields.signal(file, "beta_raw", 1.0, "1"), len(records)
    if firmware <= 0.135:
        photons = raw / file.series(count, "laser_pulses")[:, None]
        photons -= np.median(photons[:, -max(raw.shape[1] // 20, 1) :], axis=1, keepdims=True)
    else:
        photons = raw * file.series(count, "stddev")[:, None]
    return photons / detector_gain(records["detector_step"].astype(float))[:, None]


def _ranges(file: File, gates: int) -> Floats:
    ranges = fields.ranges(file) if "range" in file else np.array([np.nan])
    if np.isfinite(ranges).all() and ranges.any():
        return ranges
    return np.arange(1, gates + 1) * (file.scalar("range_gate", "m") or np.nan)


def above_instrument(file: File, count: int, name: str, usual: str = "") -> Floats:
    """The firmware adds `cho` to every height: cloud, aerosol layers and vertical optical range."""
    heights = fields.positive(fields.heights(file, count, name, usual=usual))
    offset = 0.0 if name in file and fields.reference(file, name) else file.scalar("cho", "m")
    return np.asarray(np.maximum(heights - (offset or 0.0), 0))


def _records(file: File, firmware: float) -> Array:
    records = fields.records(file, _HOUSEKEEPING)
    count = len(records)
    bases, visibility, layers = (above_instrument(file, count, n) for n in ("cbh", "vor", "pbl"))
    fields.set_clouds(records, bases, visibility)
    set_layers(records, "mlh_firmware", layers)
    set_status(records, file.masks(count, "error_ext"), file.series(count, "sci"), firmware)
    return records


def _decode(file: File) -> list[Profiles]:
    version = file.text("software_version")
    firmware = firmware_number(version)
    wavelength = fields.wavelength(file, "wavelength") or 1064e-9
    extended = (file.text("source") or file.text("device_name")).upper().startswith("CHX")
    model = INSTRUMENTS["CHM8k" if wavelength < 1e-6 else "CHM15kx" if extended else "CHM15k"]
    # The CHM8k counts its firmware afresh, and has always normalised its signal.
    old = firmware < 0.702 and model.name != "CHM8k" and "beta_raw" in file
    records = _records(file, firmware)

    signal: Floats
    if old:
        photons = _photons_per_shot(file, firmware, records)
        signal = photons * _ranges(file, photons.shape[1]) ** 2
    else:
        name, constant = (
            file.first("beta_raw", "beta_att"),
            1 / (file.scalar("c_cal") or NOMINAL_C_CAL),
        )
        # Some firmware has `beta_raw` under the name of `beta_att`; no backscatter is 1 or more.
        counts = name == "beta_raw" or (
            not file.text("units", name) and abs(file.scalar(name) or 0) > 1
        )
        signal = fields.signal(file, name, constant, "1" if counts else fields.BACKSCATTER)
    setup = fields.setup(
        file,
        model,
        _ranges(file, signal.shape[1]),
        nominal_constant=PHOTON_CONSTANT if old else None,
        wavelength=wavelength,
        serial=file.text("serlom") or file.text("device_name"),
        firmware=version,
        overlap_corrected=not old,
    )
    profiles = Profiles(setup, records, signal.astype(np.float32, copy=False))
    return fields.split_by_duration(profiles, file.series(len(records), "average_time", "s", "ms"))


def _recognise(file: File) -> bool:
    return ("beta_raw" in file or "beta_att" in file) and (
        "range_gate" in file or bool(file.text("software_version"))
    )


FORMAT = NetcdfFormat("Lufft CHM NetCDF", _recognise, _decode)
