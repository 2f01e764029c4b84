"""The job for each kind of pending work: a function of station and span."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import structlog

from ceilonet.config import Config
from ceilonet.daemon import constants, marks, products
from ceilonet.daemon.target import Target
from ceilonet.retrieval import sky as groups
from ceilonet.store import partitions, pending, results, sky, stations
from ceilonet.store.pending import Kind, Span

log = structlog.get_logger()


def report(target: Target, span: Span) -> int:
    """Replace the METAR groups whose time has come, the aerodrome's too; how many."""
    partitions.ensure(target.engine, ("sky",), np.array([span.block, span.block + pending.BLOCK]))
    with target.engine.begin() as connection:
        for name in filter(None, (target.aerodrome, target.name)):
            sky.hold(connection, name)
        # New cloud bases wait for this row's lock before they can mark it again.
        if (marked := pending.clear(connection, target.id, span)) is None or not target.metar:
            return 0
        now = pending.now(connection)
        last = min(marked.last, now - now.astype(int) % groups.PERIOD)
        if last < marked.last:
            later = max(last + groups.PERIOD, marked.first)
            rest = replace(marked, first=later, ready_at=later + marks.GRACE)
            marks.add(connection, target, [rest])
        bounds = marked.first - groups.PERIOD, last
        found = groups.reports([results.load_clouds(connection, target.id, bounds)])
        sky.replace(connection, target.name, False, found)
        if target.aerodrome:
            members = stations.at_aerodrome(connection, target.aerodrome)
            joint = groups.reports([results.load_clouds(connection, m, bounds) for m in members])
            sky.replace(connection, target.aerodrome, True, joint)
    return len(found)


def write_day(target: Target, span: Span) -> int:
    """Write a day's files; how many."""
    from ceilonet.outputs.stored import Selection

    with target.engine.begin() as connection:
        if pending.clear(connection, target.id, span) is None or target.daily is None:
            return 0
        day = Selection(connection, target.name, (span.first - 1, span.last))
        return day.write_daily(target.daily)


JOBS: dict[Kind, Callable[[Target, Span], int]] = {
    "calibration": constants.calibrate,
    "estimate": constants.follow,
    "products": products.compute,
    "sky": report,
    "daily": write_day,
}
#: The kinds whose jobs mark work for others.
FEEDING: tuple[Kind, ...] = ("calibration", "estimate", "products")
#: The kinds that need more than the database, and so never go to another machine.
LOCAL: tuple[Kind, ...] = ("daily",)


def note_failure(target: Target, span: Span, error: Exception, config: Config) -> bool:
    """Have the span tried again, or park it; whether it is parked."""
    attempts, delay = config.job_attempts, config.retry_delay
    with target.engine.begin() as connection:
        parked = pending.fail(connection, target.id, span, str(error), attempts, delay)
    event = "span parked" if parked else "span failed"
    log.error(event, station=target.name, span=str(span), cause=str(error))
    return parked
