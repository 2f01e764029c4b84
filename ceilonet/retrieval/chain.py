"""The one chain from profiles to products, for the daemon and for files alike.

`retrieve` gives what depends only on the profiles within `Settings.reach` of an interval, and the
tracker the rest. The daemon stores the evidence between the two; `run` does both at once.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ceilonet.arrays import Array, Ints, Mask, Times
from ceilonet.context import Context
from ceilonet.grid import LEVEL, interval_end
from ceilonet.products import CloudBases, Evidence, Intervals, Products, Source
from ceilonet.profiles import Profiles
from ceilonet.retrieval import (
    aerosol,
    averaging,
    edges,
    mixing,
    screening,
    sensitivity,
    sources,
    tracker,
)
from ceilonet.retrieval.averaging import Averages
from ceilonet.settings import Station

#: Samples screened at a time: few enough for the processor's cache, and it bounds the memory.
_BATCH = 400_000
#: A profile needs this much usable range for anything to be retrieved from it, m.
_LEAST_DEPTH = 4 * LEVEL


class Untracked(NamedTuple):
    """All products but the tracker's, and the evidence for that, in the rows of `intervals`."""

    sources: list[Source]
    intervals: Intervals
    evidence: Evidence
    clouds: CloudBases


def _bounds(time: Times, interval: int) -> Ints:
    return np.append(np.unique(interval_end(time, interval), return_index=True)[1], len(time))


def _batches(bounds: Ints, gates: int) -> Iterator[Ints]:
    """The bounds of runs of whole intervals."""
    starts = np.unique(bounds[:-1] * gates // _BATCH, return_index=True)[1]
    for start, stop in pairwise([*starts, len(bounds) - 1]):
        yield bounds[start : stop + 1]


def _without_signal(profiles: Profiles, source: Source) -> Untracked:
    bases = screening.firmware_only(profiles, source)
    bounds = _bounds(profiles.time, source.settings.interval)[:-1]
    bits = np.bitwise_or.reduceat(bases.cbh_flags, bounds)
    time = interval_end(profiles.time[bounds], source.settings.interval)
    intervals = replace(Intervals.blank(time), mlh_flags=bits, aod_flags=bits)
    evidence = replace(
        Evidence.blank(time), flags=bits, cloud_limit=np.full(len(time), np.inf, "f4")
    )
    return Untracked([source], intervals, evidence, bases)


def averaged(
    profiles: Profiles,
    source: Source,
    station: Station,
    advance: Callable[[int], object] = lambda count: None,
) -> tuple[Averages, CloudBases]:
    """Screen and average profiles that have one source."""
    bases, parts = [], []
    for bounds in _batches(_bounds(profiles.time, station.interval), len(source.setup.ranges)):
        batch, local = profiles[bounds[0] : bounds[-1]], bounds - bounds[0]
        screened = screening.screen(batch, local, source, station)
        bases.append(screened.bases)
        parts.append(averaging.average(screened, local, source))
        advance(len(batch))
    return Averages.stacked(parts), CloudBases.joined(bases)


def has_signal(source: Source) -> bool:
    return source.levels * LEVEL >= source.settings.min_height + _LEAST_DEPTH


def _one_setup(
    block: Profiles, station: Station, context: Context, advance: Callable[[int], object]
) -> Untracked:
    """One setup's products. Its profiles fall into runs that differ in constant or sounding."""
    bounds = _bounds(block.time, station.interval)
    ends = interval_end(block.time[bounds[:-1]], station.interval)
    runs = sources.runs(block.setup, ends, station, context)
    if not has_signal(runs[0][1]):
        advance(len(block))
        return _without_signal(block, runs[0][1])
    parts, bases, drift = [], [], []
    for number, (rows, source) in enumerate(runs):
        profiles = block[bounds[rows.start] : bounds[rows.stop]]
        profiles, uncertainty = sensitivity.normalised(profiles, source, context.gains)
        drift.append(np.maximum.reduceat(uncertainty, bounds[rows] - bounds[rows.start]))
        part, own = averaged(profiles, source, station, advance)
        parts.append(part)
        bases.append(own.renumbered(number))
    averages, first = Averages.stacked(parts), runs[0][1]
    usable = edges.usable_end(averages.clear, averages.clear_noise, first.settings)
    wet = replace(averages, flags=averaging.with_lingering_rain(averages, first.settings))
    profiles_of = [
        aerosol.retrieve(wet[rows], usable[rows], source, context.sounding(source.sounding, 0), own)
        for (rows, source), own in zip(runs, drift, strict=True)
    ]
    layers, evidence = mixing.retrieve(averages, wet.flags, usable, first)
    columns = {
        "profiles": averages.profiles,
        "cloud_fraction": averages.cloud_fraction,
        "mlh_firmware": averaging.medians(block.records["mlh_firmware"][:, 0], bounds),
        **layers,
        **{name: np.concatenate([part[name] for part in profiles_of]) for name in profiles_of[0]},
    }
    stored: dict[str, Array] = {
        k: v.astype(np.float32, copy=False) if v.dtype.kind == "f" else v
        for k, v in columns.items()
    }
    numbers = np.repeat(np.arange(len(runs), dtype=np.int32), [len(part.time) for part in parts])
    return Untracked(
        [source for _, source in runs],
        replace(Intervals.blank(averages.time), source=numbers, **stored),
        replace(evidence, source=numbers),
        CloudBases.joined(bases),
    )


def _winners(blocks: Sequence[Profiles], parts: list[Untracked], interval: int) -> list[Mask]:
    """An interval that setups share goes to the one with more profiles, then to the later one."""
    time = np.concatenate([part.intervals.time for part in parts])
    count = np.concatenate([part.intervals.profiles for part in parts])
    latest = np.concatenate([b.time[_bounds(b.time, interval)[1:] - 1] for b in blocks])
    order = np.lexsort((latest, count, time))
    won = np.zeros(len(time), bool)
    won[order[np.append(time[order][1:] != time[order][:-1], True)]] = True
    return np.split(won, np.cumsum([len(part.intervals) for part in parts])[:-1])


def retrieve(
    blocks: Sequence[Profiles],
    station: Station,
    context: Context,
    advance: Callable[[int], object] = lambda count: None,
) -> Untracked:
    """Blocks as `profiles.merge` gives them, each setup alone; `advance` counts profiles done."""
    parts = [_one_setup(block, station, context, advance) for block in blocks]
    if len(parts) == 1:
        return parts[0]
    used: list[Source] = []
    intervals, evidence, clouds = [], [], []
    for part, won in zip(parts, _winners(blocks, parts, station.interval), strict=True):
        intervals.append(part.intervals[won].renumbered(len(used)))
        evidence.append(part.evidence[won].renumbered(len(used)))
        clouds.append(part.clouds.renumbered(len(used)))
        used += part.sources
    return Untracked(
        used, Intervals.joined(intervals), Evidence.joined(evidence), CloudBases.joined(clouds)
    )


def run(
    blocks: Sequence[Profiles],
    station: Station,
    context: Context | None = None,
    advance: Callable[[int], object] = lambda count: None,
) -> Products:
    used, intervals, evidence, clouds = retrieve(blocks, station, context or Context(), advance)
    intervals = replace(intervals, **vars(tracker.track(evidence, used)))
    return Products(used, intervals, clouds, clouds.time[-1])
