"""Reader of the NetCDF files of the Lufft (Jenoptik) CHM15k, CHM15kx and CHM8k, of any firmware."""

from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.context import STEP_FACTOR, step_count
from ceilonet.model.instrument import status
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.readers import base
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_NOMINAL_C_CAL = 3.2e-12  # Lufft's default backscatter per unit of raw signal, m-1 sr-1.
#: The calibration constant of old Lufft firmware at detector step 140, for a signal in photons per
#: laser shot times m2 (Wiegner and Geiss 2012).
PHOTON_CONSTANT = 1.739e10
_NORMALISED_FIRMWARE = 0.702  # The first CHM15k firmware that corrects for range, overlap and gain.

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
    """Set alarms, warnings and weather from Lufft's service code and sky condition index."""
    # Lufft's sky condition 4 means a wet or dirty window, and is turned into a warning.
    wet = [mask | int(code == 4) << 32 for mask, code in zip(masks, sky_codes, strict=True)]
    base.set_status(records, status.lufft_table(firmware), wet)
    records["weather"] = [_WEATHER.get(code, "") for code in sky_codes.tolist()]


def firmware_number(version: str) -> float:
    """Return the firmware number, such as 0.743, in a Lufft version text. '235' means 0.235."""
    tokens = version.split()
    try:
        number = float(tokens[2] if len(tokens) > 2 else tokens[0])
    except (ValueError, IndexError):
        return float("nan")
    return number / 1000 if number > 20 else number


def _detector_gain(step: Floats) -> Floats:
    """Return a Lufft detector's relative sensitivity (record,) at each detector step.

    Steps near 140 follow Wiegner and Geiss (2012), and 3200 to 4000 the ceilopyter package.
    """
    fine = (step >= 3200) & (step <= 4000)
    gain: Floats = STEP_FACTOR ** -step_count(step)
    gain[fine] = 1.035 ** -(step[fine] - 3685)
    return gain


def _photons_per_shot(file: File, firmware: float, records: Array) -> Floats:
    """Return an early CHM15k's photons per laser shot (profile, gate), at standard sensitivity."""
    raw, count = fields.signal(file, "beta_raw", 1.0, "1"), len(records)
    if firmware <= 0.135:
        photons = raw / file.series(count, "laser_pulses")[:, None]
        # The background light is estimated from the last 5 % of the range gates.
        photons -= np.median(photons[:, -max(raw.shape[1] // 20, 1) :], axis=1, keepdims=True)
    else:
        photons = raw * file.series(count, "stddev")[:, None]
    return photons / _detector_gain(records["detector_step"].astype(float))[:, None]


def _ranges(file: File, gates: int) -> Floats:
    ranges = fields.ranges(file) if "range" in file else np.array([np.nan])
    if np.isfinite(ranges).all() and ranges.any():
        return ranges
    return np.arange(1, gates + 1) * (file.scalar("range_gate", "m") or np.nan)


def _layer_heights(file: File, count: int, name: str, assumed: str) -> Floats:
    """Return cloud or aerosol heights (record, layer) in m, less the offset that Lufft adds."""
    heights = fields.positive(fields.heights(file, count, name, assumed=assumed))
    offset = 0.0 if name in file and fields.ground_level(file, name) else file.scalar("cho", "m")
    return np.asarray(np.maximum(heights - (offset or 0.0), 0))


def set_heights(file: File, records: Array, names: tuple[str, ...], assumed: str = "") -> None:
    """Copy the Lufft firmware's cloud bases, vertical visibility and aerosol tops into records."""
    bases, visibility, layers = (_layer_heights(file, len(records), n, assumed) for n in names)
    fields.set_clouds(records, bases, visibility)
    set_layers(records, "mlh_firmware", layers)


def _decode(file: File) -> list[Profiles]:
    version = file.text("software_version")
    firmware = firmware_number(version)
    wavelength = fields.wavelength(file, "wavelength") or 1064e-9
    extended = (file.text("source") or file.text("device_name")).upper().startswith("CHX")
    model = INSTRUMENTS["CHM8k" if wavelength < 1e-6 else "CHM15kx" if extended else "CHM15k"]
    # The CHM8k has its own firmware numbers, and has always normalised its signal.
    old = firmware < _NORMALISED_FIRMWARE and model.name != "CHM8k" and "beta_raw" in file
    count = len(records := fields.records(file, _HOUSEKEEPING))
    set_heights(file, records, ("cbh", "vor", "pbl"))
    set_status(records, file.masks(count, "error_ext"), file.series(count, "sci"), firmware)

    if old:
        photons = _photons_per_shot(file, firmware, records)
        signal: Floats = photons * _ranges(file, photons.shape[1]) ** 2
    else:
        name = file.first("beta_raw", "beta_att")
        constant = 1 / (file.scalar("c_cal") or _NOMINAL_C_CAL)
        # Some firmware labels raw counts as attenuated backscatter, which is never above 1.
        unitless = not file.text("units", name)
        counts = name == "beta_raw" or (unitless and abs(file.scalar(name) or 0) > 1)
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
    return split_by_duration(file, Profiles(setup, records, signal.astype(np.float32, copy=False)))


def split_by_duration(file: File, profiles: Profiles) -> list[Profiles]:
    """Split profiles into one block for each averaging time that occurs in a Lufft file."""
    seconds = file.series(len(profiles), "average_time", "s", "ms")
    seconds = np.nan_to_num(np.rint(seconds)).clip(min=0)
    durations, blocks = np.unique(seconds).tolist(), []
    for duration in durations:
        block = profiles if len(durations) == 1 else profiles[seconds == duration]
        blocks.append(replace(block, setup=replace(profiles.setup, duration=duration or None)))
    return blocks


def _recognise(file: File) -> bool:
    has_signal = "beta_raw" in file or "beta_att" in file
    return has_signal and ("range_gate" in file or bool(file.text("software_version")))


FORMAT = NetcdfFormat("Lufft CHM NetCDF", _recognise, _decode)
