"""What follows every reader: what no instrument can have given is refused, with the cause."""

import time
from dataclasses import replace

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.instruments import INSTRUMENTS, Instrument
from ceilonet.model.profiles import LAYERS, Profiles, Setup, merge
from ceilonet.readers.base import EARLIEST, IMPOSSIBLE, Reading, ReadOptions, check_size

FUTURE = "time stamp in the future"
#: A later stamp is damage, not a clock that runs ahead.
_LATEST = np.datetime64("2200-01-01", "s")
#: Real gates have 4.8 to 75 m, and begin within a gate or two of the ground. Lasers are green or
#: infrared. All in m.
_GATE, _FIRST_GATE, _WAVELENGTH = (1.0, 150.0), (-50.0, 1500.0), (300e-9, 2200e-9)
_ALTITUDE, _LAYER = (-500.0, 9000.0), (0.0, 30_000.0)
_HOUSEKEEPING = {
    "tilt": (-90, 90),
    "vertical_visibility_firmware": _LAYER,
    "window_transmission": (0, 200),
    "laser_energy": (0, 200),
    "laser_temperature": (180, 380),
    "internal_temperature": (180, 380),
    "external_temperature": (180, 380),
}
#: The signal is judged between these ranges in m, in about so many profiles.
_NEAR, _FAR, _SAMPLE = 100.0, 2000.0, 50
#: Its peak is no fainter than this in 1/(m sr), a twentieth of the molecules'. Its integral is no
#: more than this in 1/sr, 40 times that of opaque cloud.
_FAINTEST, _MOST = 5e-9, 1.0
#: Old Lufft firmware can be this much further from its nominal constant.
_OLD_FIRMWARE = 100.0
#: A sample beyond this is a fill value that was not declared, 1/(m sr).
_FILL = 10.0


def _check_setup(setup: Setup, gates: int) -> None:
    check_size(0, gates)
    if len(setup.ranges) != gates:
        raise ReadError("the range axis does not match the signal")
    if gates < 2 or not (np.diff(setup.range) > 0).all():
        raise ReadError("the range axis is not a rising list of distances")
    furthest = INSTRUMENTS.get(setup.model, Instrument).furthest
    for what, value, (low, high) in (
        ("the gate length", setup.gate_length, _GATE),
        ("the first gate's range", setup.ranges[0], _FIRST_GATE),
        ("the last gate's range", setup.ranges[-1], (0, furthest)),
        ("the wavelength", setup.wavelength, _WAVELENGTH),
    ):
        if not low <= value <= high:
            raise ReadError(
                f"{what}, {value:.4g} m, is not that of a {setup.model}: "
                "the file's unit for it, or what it is measured from, is wrong"
            )


def _check_scale(profiles: Profiles, options: ReadOptions) -> None:
    setup = profiles.setup
    gates = (setup.range >= _NEAR) & (setup.range <= _FAR)
    sample = np.nan_to_num(profiles.signal[:: max(len(profiles) // _SAMPLE, 1), gates])
    sample = sample[sample.any(axis=1)].astype(float)
    if not sample.size:
        return
    peak, integral = np.median(np.abs(sample).max(axis=1)), np.median(np.abs(sample.sum(axis=1)))
    integral *= setup.gate_length
    play = _OLD_FIRMWARE if setup.stepped else 1
    for constant in filter(None, (setup.nominal_constant, options.constant)):
        if peak / constant * play > _FAINTEST and integral / constant / play < _MOST:
            return
    raise ReadError(
        f"the signal would be a backscatter of {peak / setup.nominal_constant:.2g} 1/(m sr), which "
        f"no {setup.model} measures: the file's unit or scale factor is wrong, or else the station "
        "needs its calibration_constant"
    )


def signal(profiles: Profiles, options: ReadOptions) -> Profiles:
    """For the formats that leave the scale and the gates to whoever wrote the file."""
    _check_setup(profiles.setup, profiles.signal.shape[1])
    limit = _FILL * max(profiles.setup.nominal_constant, options.constant or 0)
    values = profiles.signal
    # A missing profile is often one negative number throughout, whatever the file declares.
    filled = (values[:, 0] < 0) & (values[:, 0] == values[:, -1])
    filled[filled] = (values[filled] == values[filled, :1]).all(axis=1)
    if filled.any():
        profiles = replace(profiles, signal=np.where(filled[:, None], np.nan, values))
    if np.fmin.reduce(values, axis=None, initial=0) < -limit:
        absurd = profiles.signal < -limit
        profiles = replace(profiles, signal=np.where(absurd, np.nan, profiles.signal))
    _check_scale(profiles, options)
    return profiles


def housekeeping(profiles: Profiles, doubts: list[str]) -> Profiles:
    """Impossible values beside the signal cost those values alone, and are named in `doubts`."""
    setup = profiles.setup
    for name, (low, high) in (_HOUSEKEEPING | dict.fromkeys(LAYERS, _LAYER)).items():
        values = profiles.records[name]
        if (absurd := (values < low) | (values > high)).any():
            doubts.append(
                f"{name} is left out where it is impossible, as {values[absurd][0]:.6g} is"
            )
            values[absurd] = np.nan
    if abs(setup.latitude or 0) > 90 or abs(setup.longitude or 0) > 180:
        doubts.append(f"the position {setup.latitude}, {setup.longitude} is impossible")
        setup = replace(setup, latitude=None, longitude=None)
    if not _ALTITUDE[0] <= (setup.altitude or 0) <= _ALTITUDE[1]:
        doubts.append(f"the altitude {setup.altitude} m is impossible")
        setup = replace(setup, altitude=None)
    return replace(profiles, setup=setup)


def stamps(reading: Reading, options: ReadOptions) -> Reading:
    """Correct the clock, drop impossible stamps, set future ones aside, and keep each once."""
    horizon = np.datetime64(int(time.time() + options.future_tolerance), "s")
    kept = []
    for block in reading.blocks:
        block.records["time"] -= options.clock_offset
        possible = (block.time >= EARLIEST) & (block.time < _LATEST)
        ahead = possible & (block.time > horizon)
        reading.rejected += {IMPOSSIBLE: int((~possible).sum()), FUTURE: int(ahead.sum())}
        if ahead.any():
            first = block.time[ahead].min()
            reading.postponed = min(first, reading.postponed or first)
        good = possible & ~ahead
        kept.append(block if good.all() else block[good])
    reading.blocks, reading.doubts = merge(kept), list(dict.fromkeys(reading.doubts))
    reading.repeated = sum(map(len, kept)) - reading.profiles
    return reading
