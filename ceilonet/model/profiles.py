"""What every reader produces and every later step consumes."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints, Times

#: One number per profile, NaN where the instrument does not send it: name -> (unit, meaning).
SCALARS = {
    "tilt": ("degree", "angle of the beam from the zenith"),
    "vertical_visibility_firmware": ("m", "vertical visibility reported by the instrument"),
    "window_transmission": ("percent", "transmission of the window"),
    "laser_energy": ("percent", "pulse energy relative to nominal"),
    "laser_temperature": ("K", "temperature of the laser or optical module"),
    "internal_temperature": ("K", "temperature inside the housing"),
    "external_temperature": ("K", "temperature outside the housing"),
    "background": ("1", "background light in the instrument's own unit"),
    "detector_step": ("1", "setting of the detector's high voltage (Lufft nn1)"),
}
#: Heights above ground, lowest first, padded with NaN: name -> (layers, meaning).
LAYERS = {
    "cloud_layers_firmware": (5, "cloud bases reported by the instrument"),
    "mlh_firmware": (3, "aerosol layer tops reported by the instrument"),
}
#: Names separated by spaces, empty for none: name -> meaning.
WORDS = {
    "alarms": "faults reported by the instrument",
    "warnings": "warnings reported by the instrument",
    "weather": "weather reported by the instrument: fog, precipitation",
}

#: A telegram does not say how long it averaged; it is taken as the spacing, up to this, s.
_LONGEST_TELEGRAM = 60.0

RECORD = np.dtype(
    [("time", "datetime64[s]")]
    + [(name, "f4") for name in SCALARS]
    + [(name, "f4", (layers,)) for name, (layers, _) in LAYERS.items()]
    + [(name, "O") for name in WORDS]
)


@dataclass(frozen=True)
class Setup:
    """An instrument and its way of measuring. Profiles of different setups are never averaged."""

    model: str
    #: Gate centres along the beam in m; empty for a message without a profile.
    ranges: tuple[float, ...]
    nominal_constant: float
    wavelength: float
    #: Seconds that one profile averages, where the file says.
    duration: float | None = None
    serial: str = ""
    firmware: str = ""
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    overlap_corrected: bool = True
    depolarisation: bool = False
    #: Of the instrument above the ground, as on a roof, m.
    height: float = 0.0

    @cached_property
    def range(self) -> Floats:
        return np.array(self.ranges, dtype=np.float64)

    @cached_property
    def gate_length(self) -> float:
        return float(np.median(np.diff(self.range))) if len(self.ranges) > 1 else float("nan")

    def cadence(self, time: Times) -> float:
        """Seconds between the profiles with these stamps."""
        if self.duration:
            return self.duration
        steps = np.sort(np.diff(time).astype(float))
        return min(float(steps[len(steps) // 2]), _LONGEST_TELEGRAM) if len(steps) else np.nan

    def gates(self, distance: float) -> int:
        return round(distance / self.gate_length)

    @property
    def stepped(self) -> bool:
        """Whether the detector's sensitivity changes in steps. The same firmware lacks overlap."""
        return not self.overlap_corrected

    @property
    def instrument(self) -> str:
        """What a calibration belongs to. A Lufft's serial number is that of its optical module."""
        return " ".join(filter(None, (self.model, self.serial, "(old firmware)" * self.stepped)))

    def to_json(self) -> str:
        return self._json

    @cached_property
    def _json(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if not self.height:  # stored digests were made without it
            del values["height"]
        return json.dumps(values, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Setup":
        values = json.loads(text)
        return cls(**{**values, "ranges": tuple(values["ranges"])})

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.to_json().encode()).hexdigest()


def range_axis(values: Array) -> tuple[float, ...]:
    """Gate centres to the millimetre, so that one axis is equal in float32 and float64 files."""
    return tuple(np.round(np.asarray(values, dtype=np.float64), 3).tolist())


def significant(signal: Floats) -> Floats:
    """float32 rounded to 11 significant bits, an error of 0.05 % at most: far below any noise.

    The database keeps no more than that, so the chain uses no more.
    """
    bits = np.ascontiguousarray(signal, np.float32).view(np.uint32) + np.uint32(0x1000)
    bits &= np.uint32(0xFFFF_E000)
    rounded: Floats = bits.view(np.float32)
    if np.isnan(signal.max(initial=0)):  # a NaN's bits may have overflowed
        rounded[np.isnan(signal)] = np.nan
    return rounded


def blank_records(count: int) -> Array:
    records = np.zeros(count, RECORD)
    for name in (*SCALARS, *LAYERS):
        records[name] = np.nan
    for name in WORDS:
        records[name] = ""
    return records


@dataclass(frozen=True)
class Profiles:
    """Profiles of one setup.

    `signal` (profile, gate) is float32 and range-corrected, in the instrument's own unit:
    signal = constant x attenuated backscatter. `records` has the dtype RECORD.
    """

    setup: Setup
    records: Array
    signal: Floats
    depolarisation: Floats | None = None

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Array | slice) -> "Profiles":
        ratio = None if self.depolarisation is None else self.depolarisation[rows]
        return Profiles(self.setup, self.records[rows], self.signal[rows], ratio)

    @property
    def time(self) -> Times:
        return self.records["time"]

    def ranks(self) -> Ints:
        """Order records that share a stamp by their content alone: the lowest rank is kept.

        A record with fewer missing values comes first, and a hash settles the rest. Ranks are
        stored, so the formula is part of the storage format.
        """
        numbers = np.column_stack([self.records[name] for name in (*SCALARS, *LAYERS)])
        missing = np.isnan(self.signal).sum(axis=1) + np.isnan(numbers).sum(axis=1)
        missing[:] = np.minimum(missing, 0x7FFF) if self.setup.ranges else 0x7FFF
        numbers[np.isnan(numbers)] = -1  # NaN has many bit patterns
        signal = np.where(np.isnan(self.signal), np.float32(0), self.signal)
        ranks = np.empty(len(self), np.int64)
        for row, words in enumerate(zip(*(self.records[name] for name in WORDS), strict=True)):
            digest = hashlib.sha256(signal[row].tobytes())
            digest.update(numbers[row].tobytes())
            digest.update("|".join((self.setup.digest, *words)).encode())
            ranks[row] = int(missing[row]) << 48 | int.from_bytes(digest.digest()[:6])
        return ranks


def _concatenate(parts: list[Profiles]) -> Profiles:
    if len(parts) == 1:
        return parts[0]
    ratios = [part.depolarisation for part in parts if part.depolarisation is not None]
    return Profiles(
        parts[0].setup,
        np.concatenate([part.records for part in parts]),
        np.concatenate([part.signal for part in parts]),
        np.concatenate(ratios) if ratios else None,
    )


def merge(parts: Iterable[Profiles]) -> list[Profiles]:
    """One block per setup, each sorted in time, with every stamp once in all of them."""
    by_setup: dict[Setup, list[Profiles]] = {}
    for part in parts:
        if len(part):
            by_setup.setdefault(part.setup, []).append(part)
    blocks = [_concatenate(group) for group in by_setup.values()]
    if not blocks:
        return []
    time = np.concatenate([block.time for block in blocks])
    owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    row = np.concatenate([np.arange(len(block)) for block in blocks])

    _, stamp, count = np.unique(time, return_inverse=True, return_counts=True)
    rank = np.zeros(len(time), np.int64)
    for number in np.unique(owner[count[stamp] > 1]):
        rivals = (owner == number) & (count[stamp] > 1)
        rank[rivals] = blocks[number][row[rivals]].ranks()
    kept = np.lexsort((rank, stamp))[np.cumsum(count) - count]

    merged = []
    for number, block in enumerate(blocks):
        rows = row[kept[owner[kept] == number]]
        if len(rows):
            merged.append(block if np.array_equal(rows, np.arange(len(block))) else block[rows])
    return sorted(merged, key=lambda block: block.time[0])
