"""Profiles and their housekeeping, as the readers produce them and the retrievals use them."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints, Times

#: Housekeeping with one number per profile, NaN where not reported: name -> (unit, description).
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
#: Cloud and aerosol layer heights from the firmware, lowest first, padded with NaN:
#: field name -> (greatest number of layers, description).
LAYERS = {
    "cloud_layers_firmware": (5, "cloud bases reported by the instrument"),
    "mlh_firmware": (3, "aerosol layer tops reported by the instrument"),
}
#: Housekeeping that is text (keywords separated by spaces, or empty): field name -> description.
STATUS_FIELDS = {
    "alarms": "faults reported by the instrument",
    "warnings": "warnings reported by the instrument",
    "weather": "weather reported by the instrument: fog, precipitation",
}

_MAX_TELEGRAM_DURATION = 60.0  # Longest averaging time assumed for a telegram, s. Hand-set.
#: Duplicate records are ranked by an integer: a hash of the content in this many low bits, and the
#: number of missing values in the bits above.
RANK_HASH_BITS = 48

RECORD = np.dtype(
    [("time", "datetime64[s]")]
    + [(name, "f4") for name in SCALARS]
    + [(name, "f4", (layers,)) for name, (layers, _) in LAYERS.items()]
    + [(name, "O") for name in STATUS_FIELDS]
)


@dataclass(frozen=True)
class Setup:
    """An instrument and its configuration. Profiles of different setups are never averaged."""

    model: str
    ranges: tuple[float, ...]  # Centres of the range gates, m; empty for messages with no profile.
    nominal_constant: float
    wavelength: float
    duration: float | None = None  # Averaging time of one profile, s, if the file states it.
    serial: str = ""
    firmware: str = ""
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    overlap_corrected: bool = True
    depolarisation: bool = False
    height: float = 0.0  # Height of the instrument above the ground, for example on a roof, m.

    @cached_property
    def range(self) -> Floats:
        return np.array(self.ranges, dtype=np.float64)

    @cached_property
    def gate_length(self) -> float:
        return float(np.median(np.diff(self.range))) if len(self.ranges) > 1 else float("nan")

    def cadence(self, time: Times) -> float:
        """Return the averaging time of a profile in s: as stated, or else the median time step."""
        return self.duration or median_step(time)

    def gates(self, distance: float) -> int:
        return round(distance / self.gate_length)

    @property
    def has_detector_steps(self) -> bool:
        """Whether the detector has steps. Only firmware without overlap correction makes them."""
        return not self.overlap_corrected

    @property
    def instrument(self) -> str:
        """The instrument's name for its calibrations; a Lufft has its optical module's serial."""
        suffix = "(old firmware)" if self.has_detector_steps else ""
        return " ".join(filter(None, (self.model, self.serial, suffix)))

    def to_json(self) -> str:
        return self._json

    @cached_property
    def _json(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if not self.height:  # Omitting a zero height keeps the hashes of stored setups valid.
            del values["height"]
        return json.dumps(values, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Setup":
        values = json.loads(text)
        return cls(**{**values, "ranges": tuple(values["ranges"])})

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.to_json().encode()).hexdigest()


def median_step(time: Times) -> float:
    """Return the averaging time in s that the time stamps of telegrams imply; NaN for one stamp."""
    steps = np.sort(np.diff(time).astype(float))
    return min(float(steps[len(steps) // 2]), _MAX_TELEGRAM_DURATION) if len(steps) else np.nan


def range_axis(values: Array) -> tuple[float, ...]:
    """Return range gate centres rounded to 1 mm, so that float32 and float64 files agree."""
    return tuple(np.round(np.asarray(values, dtype=np.float64), 3).tolist())


def round_to_stored_bits(signal: Floats) -> Floats:
    """Return the signal as float32 rounded to 11 significant bits, an error of at most 0.05 %.

    The database keeps only these bits, so rounding gives equal results from files and database.
    """
    bits = np.ascontiguousarray(signal, np.float32).view(np.uint32) + np.uint32(0x1000)
    bits &= np.uint32(0xFFFF_E000)
    rounded: Floats = bits.view(np.float32)
    if np.isnan(signal.max(initial=0)):  # Rounding the bits of a float can turn NaN into a number.
        rounded[np.isnan(signal)] = np.nan
    return rounded


def blank_records(count: int) -> Array:
    records = np.zeros(count, RECORD)
    for name in (*SCALARS, *LAYERS):
        records[name] = np.nan
    for name in STATUS_FIELDS:
        records[name] = ""
    return records


@dataclass(frozen=True)
class Profiles:
    """A block of profiles that share one setup."""

    setup: Setup
    records: Array  # Time stamp and housekeeping of each profile, as a structured array.
    signal: Floats  # Range-corrected signal (profile, gate), float32 in the instrument's own unit.
    depolarisation: Floats | None = None  # Volume linear depolarisation ratio (profile, gate).

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Array | slice) -> "Profiles":
        ratio = None if self.depolarisation is None else self.depolarisation[rows]
        return Profiles(self.setup, self.records[rows], self.signal[rows], ratio)

    @property
    def time(self) -> Times:
        return self.records["time"]

    def ranks(self) -> Ints:
        """Return an integer for each record; among records of equal time, the lowest is used.

        This rank depends on content alone: first on the number of missing values, then on a hash.
        Ranks are stored, so the formula is part of the storage format.
        """
        numbers = np.column_stack([self.records[name] for name in (*SCALARS, *LAYERS)])
        missing = np.isnan(self.signal).sum(axis=1) + np.isnan(numbers).sum(axis=1)
        missing[:] = np.minimum(missing, 0x7FFF) if self.setup.ranges else 0x7FFF
        numbers[np.isnan(numbers)] = -1  # NaN has many bit patterns, which would hash differently.
        signal = np.where(np.isnan(self.signal), np.float32(0), self.signal)
        ranks = np.empty(len(self), np.int64)
        for row, words in enumerate(self.records[list(STATUS_FIELDS)].tolist()):
            digest = hashlib.sha256(signal[row].tobytes())
            digest.update(numbers[row].tobytes())
            digest.update("|".join((self.setup.digest, *words)).encode())
            ranks[row] = int(missing[row]) << RANK_HASH_BITS | int.from_bytes(digest.digest()[:6])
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
    """Return one block for each setup, sorted in time, with one record for each time stamp."""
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
        duplicated = (owner == number) & (count[stamp] > 1)
        rank[duplicated] = blocks[number][row[duplicated]].ranks()
    kept = np.lexsort((rank, stamp))[np.cumsum(count) - count]

    merged = []
    for number, block in enumerate(blocks):
        rows = row[kept[owner[kept] == number]]
        if len(rows):
            merged.append(block if np.array_equal(rows, np.arange(len(block))) else block[rows])
    return sorted(merged, key=lambda block: block.time[0])
