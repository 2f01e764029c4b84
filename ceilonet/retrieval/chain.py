"""The chain from profiles to products. The daemon calls `retrieve` and the tracker separately.

correct - screen - average -+- wavelet, peak - track -> mixing height
            |               +- classes, inversion ----> aerosol
            +-----------------------------------------> cloud bases
"""

from collections.abc import Sequence
from dataclasses import replace

from ceilonet.atmosphere.air import clear_air_above
from ceilonet.model.arrays import Array
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.grid import centres
from ceilonet.model.products import CloudBases, Products, Source
from ceilonet.model.profiles import Profiles
from ceilonet.retrieval import assembly, averaging, screening, sources
from ceilonet.retrieval.aerosol import classes, inversion, layers, plumes
from ceilonet.retrieval.assembly import Untracked
from ceilonet.retrieval.averaging import Averages
from ceilonet.retrieval.events import grades, tracking
from ceilonet.retrieval.mixing_height import candidates, tracker
from ceilonet.retrieval.prepare import corrections


def screen_and_average(
    runs: Sequence[tuple[Profiles, Source]], station: Station, context: Context
) -> tuple[Averages, CloudBases]:
    """Correct, screen and average profiles. Return the interval means and the cloud products."""
    averages, bases = [], []
    for number, (profiles, source) in enumerate(runs):
        for batch, bounds in assembly.batches(profiles, station.interval):
            corrected = corrections.apply(batch, source, station, context)
            screened = screening.screen(corrected, bounds, source)
            averages.append(averaging.average(screened, bounds, source).with_source_offset(number))
            bases.append(screened.bases.with_source_offset(number))
    return Averages.stacked(averages), CloudBases.stacked(bases)


def _aerosol(
    averages: Averages, source: Source, context: Context
) -> tuple[dict[str, Array], plumes.Conditions]:
    errors = corrections.residual_errors(averages.time, averages.temperature, source, context)
    targets, cloud = classes.retrieve(averages, errors.background, source)
    sounding = context.sounding(averages.time[0], source.settings.sounding_reach)
    height = centres(source.levels)
    air = clear_air_above(source.setup, height, sounding, source.settings, averages.time[0])
    inverted = inversion.retrieve(averages, targets["target_class"], errors, air, source)
    return targets | inverted, plumes.conditions(averages, cloud, errors.background, air, source)


def _retrieve_block(block: Profiles, station: Station, context: Context) -> Untracked:
    runs = sources.split_by_source(block, station, context)
    used = [source for _, source in runs]
    if not used[0].has_signal:
        return assembly.without_signal(block, used[0])
    averages, bases = screen_and_average(runs, station, context)
    averages = averaging.extend_precipitation_flag(averages, used[0].settings)
    each = [_aerosol(averages.of_source(n), source, context) for n, source in enumerate(used)]
    aerosol, conditions = [one[0] for one in each], plumes.Conditions.stacked([c for _, c in each])
    signal = layers.binned(averages, used[0])
    aerosol_top = layers.surface_top(averages, signal, used[0])
    elevated = plumes.retrieve(averages, signal, conditions, used[0].settings)
    layer_tops, evidence = candidates.retrieve(averages, aerosol_top, used[0])
    intervals = assembly.build_intervals(averages, aerosol, **elevated, **layer_tops)
    return Untracked(used, intervals, evidence, bases)


def retrieve(blocks: Sequence[Profiles], station: Station, context: Context) -> Untracked:
    """Return all products except the tracked mixing layer height, which needs a longer series."""
    periods = station.split(blocks)
    parts = [_retrieve_block(block, configuration, context) for block, configuration in periods]
    merged = assembly.merge_blocks([block for block, _ in periods], parts, station.interval)
    sky = grades.of_intervals(merged.intervals.time, merged.clouds, merged.sources)
    return merged._replace(intervals=replace(merged.intervals, **sky))


def run(blocks: Sequence[Profiles], station: Station, context: Context | None = None) -> Products:
    """Return all products of a station's profiles, including the mixing layer height."""
    used, intervals, evidence, bases = retrieve(blocks, station, context or Context())
    intervals = replace(intervals, **vars(tracker.track(evidence, used, station)))
    intervals = replace(intervals, plume_tracked=tracking.tracked(intervals, used))
    return Products(used, intervals, bases, bases.time[-1])
