"""The retrieval chain without a database. Corrections are learnt from the given profiles alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ceilonet.calibration import methods, steps, unfinished
from ceilonet.calibration.learning import kinds
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, Photometry, Sounding
from ceilonet.model.corrections import Observation
from ceilonet.model.grid import interval_end
from ceilonet.model.products import Evidence, Intervals, Products, Source
from ceilonet.model.profiles import Profiles, merge
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import chain, sources
from ceilonet.retrieval.assembly import Untracked
from ceilonet.retrieval.events import tracking
from ceilonet.retrieval.mixing_height import tracker

_MAX_SINGLE_PASS = 36 * HOUR  # Longest period of profiles that is processed at once, not by day, s.
Release = Callable[[], object]  # Called after each day is processed, to free its profiles' memory.


def observations(
    blocks: Sequence[Profiles], station: Station, release: Release = lambda: None
) -> list[Observation]:
    """Return the observations of overlap and background that the daemon makes on these days."""
    observed: list[Observation] = []
    for end, day_blocks in methods.split_by_day(blocks, station):
        used = unfinished.whole_stretches(merge(day_blocks), end, unfinished.CALIBRATION_STRETCH)
        for data in methods.calibration_inputs(used, station, Context(), Photometry()):
            observed += kinds.observe(data, end)
        release()
    return observed


def learn_context(
    blocks: Sequence[Profiles], station: Station, release: Release = lambda: None
) -> Context:
    """Return the overlap, background and detector step corrections learnt from these profiles."""
    learnt = kinds.corrections(observations(blocks, station, release))
    stepped = merge(block for block in blocks if block.setup.has_detector_steps)
    return replace(steps.measure_context(stepped, station), corrections=learnt)


def run_chain(
    blocks: Sequence[Profiles], station: Station, soundings: tuple[Sounding, ...] = ()
) -> Products:
    """Return all products, with the corrections that are learnt from these profiles alone."""
    return chain.run(blocks, station, replace(learn_context(blocks, station), soundings=soundings))


def _retrieve_day(
    blocks: Sequence[Profiles], end: np.datetime64, station: Station, context: Context
) -> Untracked:
    start, margin = end - DAY, 2 * station.max_half_window
    limits = [start - margin, end + margin]
    nearby = merge(b[slice(*np.searchsorted(b.time, limits, "right"))] for b in blocks)
    used, intervals, evidence, clouds = chain.retrieve(nearby, station, context)
    day = start, end
    return Untracked(used, intervals.within(*day), evidence.within(*day), clouds.within(*day))


def _track_day(day: Untracked, neighbours: list[Untracked], station: Station) -> Intervals:
    """Add the mixing layer height to a day's intervals, using the adjacent days' evidence too."""
    used: list[Source] = []
    evidence = []
    for part in (day, *neighbours):
        evidence.append(part.evidence.with_source_offset(len(used)))
        used += part.sources
    joined = Evidence.joined(evidence)
    track = tracker.track(joined, used, station, np.isin(joined.time, day.intervals.time))
    return replace(day.intervals, **vars(track))


def day_by_day(
    blocks: Sequence[Profiles], station: Station, soundings: tuple[Sounding, ...], release: Release
) -> Iterator[Products]:
    """Yield the products of `run_chain` one UTC day at a time, which limits the memory needed."""
    first, newest = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks)
    if newest - first <= _MAX_SINGLE_PASS:
        yield run_chain(merge(blocks), station, soundings)
        return
    context = replace(learn_context(blocks, station, release), soundings=soundings)
    setups = {(block.setup, id(site)): site for block, site in station.split(blocks)}
    levels = max(sources.nominal(setup, site).levels for (setup, _), site in setups.items())
    ends = np.unique(np.concatenate([interval_end(block.time, DAY) for block in blocks]))
    days = (_retrieve_day(blocks, end, station, context) for end in ends)
    before, today, plumes = None, next(days, None), tracking.DayByDay()
    while today is not None:
        after = next(days, None)
        release()
        intervals = _track_day(today, [day for day in (before, after) if day is not None], station)
        following = after and (after.intervals, after.sources)
        intervals = replace(
            intervals, plume_tracked=plumes.tracked(intervals, today.sources, following)
        )
        yield Products(today.sources, intervals.with_levels(levels), today.clouds, newest)
        # Only this day's evidence is needed from here on, so its profiles are freed.
        before, today = today._replace(intervals=intervals[np.arange(0)]), after
        del intervals
