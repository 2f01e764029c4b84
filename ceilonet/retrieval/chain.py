"""The one chain from profiles to products, for the daemon and for files alike.

An interval's products depend only on the profiles within `Settings.reach` of it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import pairwise

import numpy as np

from ceilonet import flags
from ceilonet.arrays import Array, Ints, Times
from ceilonet.flags import Flag
from ceilonet.products import CANDIDATES, LEVEL, CloudBases, Intervals, Products, Source
from ceilonet.profiles import Profiles, Setup
from ceilonet.retrieval import aerosol, averaging, edges, mixing, screening
from ceilonet.retrieval.averaging import Averages, interval_end
from ceilonet.settings import Station

#: Samples screened at a time: few enough for the processor's cache, and it bounds the memory.
_BATCH = 250_000
#: A profile needs this much usable range for anything to be retrieved from it, m.
_LEAST_DEPTH = 4 * LEVEL


def source_of(setup: Setup, station: Station) -> Source:
    setup = station.apply(setup)
    settings = station.settings(setup.model, setup.overlap_corrected)
    constant = station.calibration_constant
    return Source(setup, settings, constant or setup.nominal_constant, constant is not None)


def _bounds(time: Times, interval: int) -> Ints:
    return np.append(np.unique(interval_end(time, interval), return_index=True)[1], len(time))


def _batches(bounds: Ints, gates: int) -> Iterator[Ints]:
    """The bounds of runs of whole intervals."""
    starts = np.unique(bounds[:-1] * gates // _BATCH, return_index=True)[1]
    for start, stop in pairwise([*starts, len(bounds) - 1]):
        yield bounds[start : stop + 1]


def _without_signal(profiles: Profiles, source: Source) -> tuple[Intervals, CloudBases]:
    bases = screening.firmware_only(profiles, source)
    bounds = _bounds(profiles.time, source.settings.interval)[:-1]
    bits = np.bitwise_or.reduceat(bases.cbh_flags, bounds) | flags.where(True, Flag.NO_SIGNAL)
    shapes = {None: (len(bits),), "candidate": (len(bits), CANDIDATES), "height": (len(bits), 0)}
    columns: dict[str, Array] = {
        column.name: np.full(shapes[column.metadata["across"]], np.nan, np.float32)
        for column in fields(Intervals)
        if column.metadata
    }
    columns |= {
        "profiles": np.zeros(len(bits), np.int32),
        "mlh_flags": bits,
        "aod_flags": bits,
        "mlh_peak_class": np.zeros(shapes["candidate"], np.int8),
        "backscatter_flags": np.zeros(shapes["height"], np.int32),
    }
    time = interval_end(profiles.time[bounds], source.settings.interval)
    return Intervals(time, np.zeros(len(time), np.int32), **columns), bases


def _retrieve(
    profiles: Profiles, source: Source, station: Station, advance: Callable[[int], object]
) -> tuple[Intervals, CloudBases]:
    if source.levels * LEVEL < source.settings.min_height + _LEAST_DEPTH:
        advance(len(profiles))
        return _without_signal(profiles, source)
    bases, parts = [], []
    for bounds in _batches(_bounds(profiles.time, station.interval), len(source.setup.ranges)):
        batch, local = profiles[bounds[0] : bounds[-1]], bounds - bounds[0]
        screened = screening.screen(batch, local, source, station)
        bases.append(screened.bases)
        parts.append(averaging.average(screened, local, source))
        advance(len(batch))
    averages = Averages.joined(parts)
    usable = edges.usable_end(averages.clear, averages.clear_noise, source.settings)
    columns = {
        "profiles": averages.profiles,
        "cloud_fraction": averages.cloud_fraction,
        **mixing.retrieve(averages, usable, source),
        **aerosol.retrieve(averages, usable, source),
    }
    stored: dict[str, Array] = {
        k: v.astype(np.float32) if v.dtype.kind == "f" else v for k, v in columns.items()
    }
    intervals = Intervals(averages.time, np.zeros(len(averages.time), np.int32), **stored)
    return intervals, CloudBases.joined(bases)


def run(
    blocks: Sequence[Profiles],
    station: Station,
    advance: Callable[[int], object] = lambda count: None,
) -> Products:
    """The products of blocks as `profiles.merge` gives them; `advance` counts profiles done.

    Each setup is processed alone. An interval that two share goes to the one with more profiles
    in it, and then to the one that measured last.
    """
    sources = [source_of(block.setup, station) for block in blocks]
    intervals, clouds, latest = [], [], []
    for number, (block, source) in enumerate(zip(blocks, sources, strict=True)):
        own, bases = _retrieve(block, source, station, advance)
        intervals.append(replace(own, source=own.source + number))
        clouds.append(replace(bases, source=bases.source + number))
        latest.append(block.time[_bounds(block.time, station.interval)[1:] - 1])
    if len(blocks) > 1:
        time = np.concatenate([part.time for part in intervals])
        count = np.concatenate([part.profiles for part in intervals])
        order = np.lexsort((np.concatenate(latest), count, time))
        won = np.zeros(len(time), bool)
        won[order[np.append(time[order][1:] != time[order][:-1], True)]] = True
        shares = np.split(won, np.cumsum([len(part) for part in intervals])[:-1])
        intervals = [part[share] for part, share in zip(intervals, shares, strict=True)]
    bases = CloudBases.joined(clouds)
    return Products(sources, Intervals.joined(intervals), bases, bases.time[-1])
