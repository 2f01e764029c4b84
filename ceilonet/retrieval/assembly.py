"""The splitting of profiles into batches, and the assembly of the chain's results into tables."""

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

_BATCH_SAMPLES = 400_000  # Profiles times range gates processed at once, to fit the CPU's cache.


class Untracked(NamedTuple):
    """All products except the mixing layer height, and the tracker's input for finding that."""

    sources: list[Source]
    intervals: Intervals
    evidence: Evidence
    clouds: CloudBases


def batches(profiles: Profiles, interval: int) -> Iterator[tuple[Profiles, Ints]]:
    """Yield batches of profiles in whole intervals, with the indices that delimit the intervals."""
    bounds = interval_bounds(profiles.time, interval)
    batch_numbers = bounds[:-1] * len(profiles.setup.ranges) // _BATCH_SAMPLES
    starts = np.unique(batch_numbers, return_index=True)[1]
    for start, stop in pairwise([*starts, len(bounds) - 1]):
        yield profiles[bounds[start] : bounds[stop]], bounds[start : stop + 1] - bounds[start]


def build_intervals(averages: Averages, runs: list[dict[str, Array]], **fields: Array) -> Intervals:
    fields |= {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    for name in ("source", "profiles", "cloud_fraction", "mlh_firmware"):
        fields[name] = getattr(averages, name)
    for name, values in fields.items():
        fields[name] = values.astype("f4" if values.dtype.kind == "f" else "i4", copy=False)
    return replace(Intervals.blank(averages.time), **fields)


def without_signal(profiles: Profiles, source: Source) -> Untracked:
    """Return the products of records with no usable profile: flags and the firmware's values."""
    bases = screening.firmware_only(profiles.records, source)
    starts = interval_bounds(profiles.time, source.settings.interval)[:-1]
    bits = np.bitwise_or.reduceat(bases.cbh_flags, starts)
    time = interval_end(profiles.time[starts], source.settings.interval)
    intervals = replace(Intervals.blank(time), mlh_flags=bits, aod_flags=bits)
    no_limit = np.full(len(time), np.inf, "f4")
    evidence = replace(Evidence.blank(time), flags=bits, cloud_limit=no_limit)
    return Untracked([source], intervals, evidence, bases)


def _kept_rows(blocks: Sequence[Profiles], parts: list[Untracked], interval: int) -> list[Mask]:
    """Choose the setup for an interval that has several: most profiles, then the latest profile."""
    time = np.concatenate([part.intervals.time for part in parts])
    count = np.concatenate([part.intervals.profiles for part in parts])
    latest = np.concatenate([b.time[interval_bounds(b.time, interval)[1:] - 1] for b in blocks])
    order = np.lexsort((latest, count, time))
    kept = np.zeros(len(time), bool)
    kept[order[np.append(time[order][1:] != time[order][:-1], True)]] = True
    return np.split(kept, np.cumsum([len(part.intervals) for part in parts])[:-1])


def merge_blocks(blocks: Sequence[Profiles], parts: list[Untracked], interval: int) -> Untracked:
    if len(parts) == 1:
        return parts[0]
    sources: list[Source] = []
    intervals, evidence, clouds = [], [], []
    for part, kept in zip(parts, _kept_rows(blocks, parts, interval), strict=True):
        intervals.append(part.intervals[kept].with_source_offset(len(sources)))
        evidence.append(part.evidence[kept].with_source_offset(len(sources)))
        clouds.append(part.clouds.with_source_offset(len(sources)))
        sources += part.sources
    tables = Intervals.joined(intervals), Evidence.joined(evidence), CloudBases.joined(clouds)
    return Untracked(sources, *tables)
