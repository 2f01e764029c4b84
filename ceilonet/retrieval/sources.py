"""Which settings, constant and sounding apply to each interval."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from ceilonet.model.context import Context, Period
from ceilonet.model.grid import interval_bounds, interval_end
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles, Setup, range_axis
from ceilonet.model.settings import Station
from ceilonet.model.units import DAY


def nominal(setup: Setup, station: Station) -> Source:
    setup = station.apply(setup)
    settings = station.settings(setup.model, setup.overlap_corrected)
    if height := setup.height:
        # Results are above ground, so the gates move up, and with them what the instrument misses.
        ranges = range_axis(setup.range + height)
        lowest = {n: max(getattr(settings, n) + height, 0) for n in ("min_height", "blind_range")}
        setup, settings = (
            replace(setup, ranges=ranges, height=0),
            settings.model_copy(update=lowest),
        )
    return Source(setup, settings, setup.nominal_constant, "nominal", settings.nominal_uncertainty)


def _calibrated(source: Source, station: Station, period: Period | None, days: int) -> Source:
    settings = source.settings
    if period is not None:
        source = replace(
            source, step_factor=period.step_factor, step_uncertainty=period.step_uncertainty
        )
    if station.calibration_constant is not None:
        known = station.calibration_constant, "configured", settings.constant_uncertainty
    elif period is not None and period.constant is not None:
        aged = np.sqrt(period.uncertainty**2 + settings.calibration_drift**2 * days)
        known = period.constant, period.method, round(float(aged), 4)
    else:
        return source
    return replace(source, constant=known[0], calibration=known[1], constant_uncertainty=known[2])


def runs(block: Profiles, station: Station, context: Context) -> list[tuple[Profiles, Source]]:
    """The runs of intervals that share a source. A configured constant wins."""
    plain, bounds = nominal(block.setup, station), interval_bounds(block.time, station.interval)
    ends = interval_end(block.time[bounds[:-1]], station.interval)

    def circumstances(end: np.datetime64) -> tuple[Period | None, int, np.datetime64 | None]:
        period = context.period(plain.setup.instrument, end)
        sounding = context.sounding(end, plain.settings.sounding_reach)
        days = int(abs(end - period.measured).astype(int)) // DAY if period else 0
        return period, days, sounding.time if sounding else None

    found, start = [], 0
    for (period, days, launch), members in groupby(ends, circumstances):
        stop = start + len(list(members))
        source = replace(_calibrated(plain, station, period, days), sounding=launch)
        found.append((block[bounds[start] : bounds[stop]], source))
        start = stop
    return found
