"""Checks after every reader, which reject values that no instrument can have measured.

The limits are hand-set, well outside the values in real files.
"""

import time
from dataclasses import replace

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.grid import LATEST
from ceilonet.model.instrument.instruments import INSTRUMENTS, Instrument
from ceilonet.model.profiles import LAYERS, Profiles, Setup, merge
from ceilonet.readers import base
from ceilonet.readers.base import EARLIEST, IMPOSSIBLE_STAMP, Reading, ReadOptions

FUTURE = "time stamp in the future"
_GATE_LIMITS = (1.0, 150.0)  # The range gate length, m. Real instruments have 4.8 to 75 m.
_FIRST_GATE_LIMITS = (-50.0, 1500.0)  # The range of the first gate, m. It is usually near 0.
_WAVELENGTH_LIMITS = (300e-9, 2200e-9)  # The wavelength, m. Real lasers are green or infrared.
_ALTITUDE_LIMITS = (-500.0, 9000.0)  # The altitude of a station, m.
_HEIGHT_LIMITS = (0.0, 30_000.0)  # The height of a layer that the firmware reports, m.
_HOUSEKEEPING_LIMITS = {
    "tilt": (-90, 90),
    "vertical_visibility_firmware": _HEIGHT_LIMITS,
    "window_transmission": (0, 200),
    "laser_energy": (0, 200),
    **{f"{part}_temperature": base.KELVIN_LIMITS for part in ("laser", "internal", "external")},
    **dict.fromkeys(LAYERS, _HEIGHT_LIMITS),
}
_SCALE_RANGES = (100.0, 2000.0)  # Range limits of the check for an implausible signal magnitude, m.
_SCALE_PROFILES = 50  # About this many profiles are checked for an implausible signal magnitude.
_MIN_PEAK = 5e-9  # Least plausible maximum of a profile, m-1 sr-1: 1/20 of molecular backscatter.
_MAX_INTEGRAL = 1.0  # Greatest plausible integrated backscatter, sr-1: 40 times an opaque cloud's.
_OLD_FIRMWARE_FACTOR = 100.0  # Factor that widens the plausible backscatter of an early CHM15k.
_MIN_BACKSCATTER = -10.0  # Lower attenuated backscatter is a missing-value code, m-1 sr-1.


def _check_setup(setup: Setup, gates: int) -> None:
    base.check_size(0, gates)
    if len(setup.ranges) != gates:
        raise ReadError("the range axis does not match the signal")
    if gates < 2 or not (np.diff(setup.range) > 0).all():
        raise ReadError("the range axis is not a rising list of distances")
    furthest = INSTRUMENTS.get(setup.model, Instrument).max_range
    for what, value, (low, high) in (
        ("the gate length", setup.gate_length, _GATE_LIMITS),
        ("the first gate's range", setup.ranges[0], _FIRST_GATE_LIMITS),
        ("the last gate's range", setup.ranges[-1], (0, furthest)),
        ("the wavelength", setup.wavelength, _WAVELENGTH_LIMITS),
    ):
        if not low <= value <= high:
            raise ReadError(
                f"{what}, {value:.4g} m, is not that of a {setup.model}: "
                "the file's unit for it, or what it is measured from, is wrong"
            )


def _check_scale(profiles: Profiles, options: ReadOptions) -> None:
    setup = profiles.setup
    gates = (setup.range >= _SCALE_RANGES[0]) & (setup.range <= _SCALE_RANGES[1])
    sample = np.nan_to_num(profiles.signal[:: max(len(profiles) // _SCALE_PROFILES, 1), gates])
    sample = sample[sample.any(axis=1)].astype(float)
    if not sample.size:
        return
    peak, integral = np.median(np.abs(sample).max(axis=1)), np.median(np.abs(sample.sum(axis=1)))
    integral *= setup.gate_length
    margin = _OLD_FIRMWARE_FACTOR if setup.has_detector_steps else 1
    for constant in filter(None, (setup.nominal_constant, options.constant)):
        if peak / constant * margin > _MIN_PEAK and integral / constant / margin < _MAX_INTEGRAL:
            return
    raise ReadError(
        f"the signal would be a backscatter of {peak / setup.nominal_constant:.2g} 1/(m sr), which "
        f"no {setup.model} measures: the file's unit or scale factor is wrong, or else the station "
        "needs its calibration_constant"
    )


def check_signal(profiles: Profiles, options: ReadOptions) -> Profiles:
    """Turn undeclared fill values into NaN, and refuse an impossible range axis or signal scale."""
    _check_setup(profiles.setup, profiles.signal.shape[1])
    limit = _MIN_BACKSCATTER * max(profiles.setup.nominal_constant, options.constant or 0)
    signal = profiles.signal
    # A missing profile is often one negative number throughout, whatever the declared fill value.
    filled = (signal[:, 0] < 0) & (signal[:, 0] == signal[:, -1])
    filled[filled] = (signal[filled] == signal[filled, :1]).all(axis=1)
    if filled.any() or np.fmin.reduce(signal, axis=None, initial=0) < limit:
        missing = filled[:, None] | (signal < limit)
        profiles = replace(profiles, signal=np.where(missing, np.nan, signal))
    _check_scale(profiles, options)
    return profiles


def _check_housekeeping(profiles: Profiles, notes: list[str]) -> Profiles:
    """Remove impossible housekeeping values and positions, and describe them in `notes`."""
    setup = profiles.setup
    for name, (low, high) in _HOUSEKEEPING_LIMITS.items():
        values = profiles.records[name]
        if (outside := (values < low) | (values > high)).any():
            example = values[outside][0]
            notes.append(f"{name} is left out where it is impossible, such as {example:.6g}")
            values[outside] = np.nan
    if abs(setup.latitude or 0) > 90 or abs(setup.longitude or 0) > 180:
        notes.append(f"the position {setup.latitude}, {setup.longitude} is impossible")
        setup = replace(setup, latitude=None, longitude=None)
    if not _ALTITUDE_LIMITS[0] <= (setup.altitude or 0) <= _ALTITUDE_LIMITS[1]:
        notes.append(f"the altitude {setup.altitude} m is impossible")
        setup = replace(setup, altitude=None)
    return replace(profiles, setup=setup)


def check_records(reading: Reading, options: ReadOptions) -> Reading:
    reading.blocks = [_check_housekeeping(block, reading.notes) for block in reading.blocks]
    return check_times(reading, options)


def check_times(reading: Reading, options: ReadOptions) -> Reading:
    """Correct the clock offset, and drop records with impossible, future or repeated times."""
    horizon = np.datetime64(int(time.time() + options.future_tolerance), "s")
    kept = []
    for block in reading.blocks:
        block.records["time"] -= options.clock_offset
        possible = (block.time >= EARLIEST) & (block.time < LATEST)
        future = possible & (block.time > horizon)
        reading.rejected += {IMPOSSIBLE_STAMP: int((~possible).sum()), FUTURE: int(future.sum())}
        if future.any():
            first = block.time[future].min()
            reading.postponed = min(first, reading.postponed or first)
        valid = possible & ~future
        kept.append(block if valid.all() else block[valid])
    reading.blocks, reading.notes = merge(kept), list(dict.fromkeys(reading.notes))
    reading.repeated = sum(map(len, kept)) - reading.profiles
    return reading
