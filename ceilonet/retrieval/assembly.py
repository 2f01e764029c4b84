"""How the chain cuts profiles into batches, and puts its products together again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Array, Ints, Mask
from ceilonet.model.grid import interval_bounds, interval_end
from ceilonet.model.products import CloudBases, Evidence, Intervals, Source
from ceilonet.model.profiles import Profiles
from ceilonet.retrieval import screening
from ceilonet.retrieval.averaging import Averages

#: Samples screened at a time: few enough for the processor's cache, and it bounds the memory.
_BATCH = 400_000


class Untracked(NamedTuple):
    """All products but the tracker's, and the evidence for that, in the rows of `intervals`."""

    sources: list[Source]
    intervals: Intervals
    evidence: Evidence
    clouds: CloudBases


def batches(profiles: Profiles, interval: int) -> Iterator[tuple[Profiles, Ints]]:
    """Whole intervals at a time, and their bounds."""
    bounds = interval_bounds(profiles.time, interval)
    starts = np.unique(bounds[:-1] * len(profiles.setup.ranges) // _BATCH, return_index=True)[1]
    for start, stop in pairwise([*starts, len(bounds) - 1]):
        yield profiles[bounds[start] : bounds[stop]], bounds[start : stop + 1] - bounds[start]


def intervals_of(averages: Averages, runs: list[dict[str, Array]], **fields: Array) -> Intervals:
    """From fields for all the intervals, and fields for each run of them."""
    fields |= {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    for name in ("source", "profiles", "cloud_fraction", "mlh_firmware"):
        fields[name] = getattr(averages, name)
    stored = {
        k: v.astype("f4" if v.dtype.kind == "f" else "i4", copy=False) for k, v in fields.items()
    }
    return replace(Intervals.blank(averages.time), **stored)


def without_signal(profiles: Profiles, source: Source) -> Untracked:
    bases = screening.firmware_only(profiles.records, source)
    bounds = interval_bounds(profiles.time, source.settings.interval)[:-1]
    bits = np.bitwise_or.reduceat(bases.cbh_flags, bounds)
    time = interval_end(profiles.time[bounds], source.settings.interval)
    intervals = replace(Intervals.blank(time), mlh_flags=bits, aod_flags=bits)
    evidence = replace(
        Evidence.blank(time), flags=bits, cloud_limit=np.full(len(time), np.inf, "f4")
    )
    return Untracked([source], intervals, evidence, bases)


def _winners(blocks: Sequence[Profiles], parts: list[Untracked], interval: int) -> list[Mask]:
    """An interval that setups share goes to the one with more profiles, then to the later one."""
    time = np.concatenate([part.intervals.time for part in parts])
    count = np.concatenate([part.intervals.profiles for part in parts])
    latest = np.concatenate([b.time[interval_bounds(b.time, interval)[1:] - 1] for b in blocks])
    order = np.lexsort((latest, count, time))
    won = np.zeros(len(time), bool)
    won[order[np.append(time[order][1:] != time[order][:-1], True)]] = True
    return np.split(won, np.cumsum([len(part.intervals) for part in parts])[:-1])


def of_setups(blocks: Sequence[Profiles], parts: list[Untracked], interval: int) -> Untracked:
    if len(parts) == 1:
        return parts[0]
    used: list[Source] = []
    intervals, evidence, clouds = [], [], []
    for part, won in zip(parts, _winners(blocks, parts, interval), strict=True):
        intervals.append(part.intervals[won].renumbered(len(used)))
        evidence.append(part.evidence[won].renumbered(len(used)))
        clouds.append(part.clouds.renumbered(len(used)))
        used += part.sources
    return Untracked(
        used, Intervals.joined(intervals), Evidence.joined(evidence), CloudBases.joined(clouds)
    )
