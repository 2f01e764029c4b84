"""Observations and corrections of an instrument's overlap error and background."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.profiles import Profiles

Kind = Literal["overlap", "background"]
KINDS: tuple[Kind, ...] = ("overlap", "background")
_SHAPE = struct.Struct("<2i")


@dataclass(frozen=True)
class Curves:
    """An overlap error or background against range, at several temperatures or times (the nodes).

    Values and uncertainties are held as the database's bytes, so storing them changes no result.
    """

    data: bytes

    @classmethod
    def of(cls, nodes: Floats, ranges: Floats, values: Floats, errors: Floats) -> Self:
        axes, table = np.concatenate([nodes, ranges]), np.array([values, errors], "<f4")
        return cls(_SHAPE.pack(*values.shape) + axes.astype("<f8").tobytes() + table.tobytes())

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats, Floats]:
        count, length = _SHAPE.unpack_from(self.data)
        axes = np.frombuffer(self.data, "<f8", count + length, _SHAPE.size)
        table = np.frombuffer(self.data, "<f4", offset=_SHAPE.size + axes.nbytes)
        values, errors = table.reshape(2, count, length).astype(float)
        return axes[:count], axes[count:], values, errors

    @property
    def nodes(self) -> Floats:
        return self._parts[0]

    @property
    def ranges(self) -> Floats:
        return self._parts[1]

    @property
    def values(self) -> Floats:
        return self._parts[2]

    @property
    def errors(self) -> Floats:
        return self._parts[3]

    def at_ranges(self, ranges: Floats, table: Floats, outside: float | None = None) -> Floats:
        """Interpolate correction curves to (curve, range), by default constant past their ends."""
        return np.array([np.interp(ranges, self.ranges, row, outside, outside) for row in table])

    def at(self, variable: Floats, ranges: Floats, table: Floats) -> Floats:
        """Interpolate correction curves to (temperature or time, range); the middle one for NaN."""
        rows, last = self.at_ranges(ranges, table).astype(np.float32), len(self.nodes) - 1
        index = np.nan_to_num(np.interp(variable, self.nodes, np.arange(last + 1)), nan=last // 2)
        lower = index.astype(int)
        result = np.diff(rows, axis=0, append=rows[-1:])[lower]
        result *= (index - lower).astype(np.float32)[:, None]
        result += rows[lower]
        return np.asarray(result)


@dataclass(frozen=True)
class Observation:
    """One day's measurement of the overlap error or the background, or the reason why it failed."""

    kind: Kind
    instrument: str
    time: np.datetime64  # End of the day on which the overlap error or background was measured.
    reason: str
    nominal_constant: float
    samples: Curves | None = None


@dataclass(frozen=True)
class Correction:
    """An overlap or background correction, in force after `start` until a newer one starts.

    For the overlap, the signal is divided by exp(curve), with one curve for each temperature in K.
    For the background, the curve (in the signal's unit) is subtracted, with one for each time.
    """

    kind: Kind
    instrument: str
    measured: np.datetime64
    start: np.datetime64
    curves: Curves

    @property
    def applied(self) -> bool:
        """Whether the correction changes the signal. A zero correction only lowers uncertainty."""
        return bool(self.curves.values.any())

    @property
    def typical_node(self) -> int:
        return len(self.curves.nodes) // 2 if self.kind == "overlap" else -1


def temperature(profiles: Profiles) -> Floats:
    """Return the internal temperature (profile,) in K, or else the laser's, as in telegrams."""
    inside = profiles.records["internal_temperature"]
    return np.where(np.isnan(inside), profiles.records["laser_temperature"], inside).astype(float)
