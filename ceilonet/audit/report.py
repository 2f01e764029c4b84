"""The monthly report: how much of the time each station delivered data, and how late they were."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import jinja2
import numpy as np
from sqlalchemy import Connection

from ceilonet.model.errors import ConfigError
from ceilonet.model.units import HOUR
from ceilonet.store import queue, stations
from ceilonet.store.products import hours

MIN_OUTAGE = 1800  # Least time without a profile that counts as an outage, s.
NETWORK = "(network)"
_SAMPLED_DELAYS = 2000  # Number of quantiles by which a station's delays enter the network's.


class Outage(NamedTuple):
    station: str
    start: np.datetime64
    end: np.datetime64

    @property
    def hours(self) -> float:
        return int((self.end - self.start).astype(int)) / HOUR


@dataclass(frozen=True)
class Report:
    month: str
    rows: list[dict[str, Any]]  # A row for each station, and a last one for the network.
    outages: list[Outage]

    def as_html(self) -> str:
        loader = jinja2.PackageLoader("ceilonet.audit", ".")
        template = jinja2.Environment(loader=loader, autoescape=True).get_template("report.html")
        return template.render(report=self, headings=HEADINGS, rows=map(as_text, self.rows))


HEADINGS = (
    *("station", "received", "usable", "median delay", "95 % delay"),
    *("outages", "hours out", "longest"),
)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    limits = ((120, 1, "s"), (7200, 60, "min"), (172_800, HOUR, "h"), (np.inf, 24 * HOUR, "d"))
    return next(f"{seconds / unit:.0f} {name}" for limit, unit, name in limits if seconds < limit)


def as_text(row: dict[str, Any]) -> list[str]:
    """Return a row's cells under the `HEADINGS`. A share is rounded down, so 100 % is complete."""
    shares = (f"{int(1000 * row[name] + 1e-6) / 10:.1f} %" for name in ("received", "valid"))
    delays = map(_duration, (row["delay_median_s"], row["delay_p95_s"]))
    longest = _duration(HOUR * row["longest_outage_h"] or None)
    return [
        row["station"],
        *shares,
        *delays,
        str(row["outages"]),
        f"{row['outage_h']:.1f}",
        longest,
    ]


def _row(name: str, seconds: Any, delays: Any, outages: list[Outage]) -> dict[str, Any]:
    """Return a row from the seconds expected, received and usable, and the two delays."""
    lengths = [outage.hours for outage in outages]
    return {
        "station": name,
        "received": round(min(float(seconds[1] / seconds[0]), 1), 5),
        "valid": round(min(float(seconds[2] / seconds[0]), 1), 5),
        "delay_median_s": None if delays is None else round(float(delays[0]), 1),
        "delay_p95_s": None if delays is None else round(float(delays[1]), 1),
        "outages": len(lengths),
        "outage_h": round(sum(lengths), 2),
        "longest_outage_h": round(max(lengths, default=0), 2),
    }


def of_month(connection: Connection, names: list[str], month: str) -> Report:
    """Return the report up to now. A station is expected to deliver until it is retired.

    A station whose first profile came after the month is left out.
    """
    if not re.fullmatch(r"(19|2[01])\d\d-(0[1-9]|1[0-2])", month):
        raise ConfigError("the month should be written as 2024-06")
    start, stop = ((np.datetime64(month, "M") + n).astype("M8[s]") for n in (0, 1))
    rows, outages, totals, sampled, weights = [], list[Outage](), np.zeros(3), [], []
    for status in stations.status(connection, names):
        own, begin = hours.of_period(connection, name := status["station"], start, stop)
        end = min(stop, queue.now(connection))
        if status["state"] == "retired":
            newest = stations.newest_at(connection, name)
            end = min(end, start if newest is None else newest)
        if end <= start or (begin is not None and begin > stop):
            continue
        edges = np.array([start, *(time for hour in own for time in hour[:2]), end]).reshape(-1, 2)
        edges = np.minimum(edges, end)  # A clock that is fast stamps profiles in the future.
        gaps = [Outage(name, a, b) for a, b in edges if b - a > MIN_OUTAGE]
        seconds = (end - start).astype(int), *(sum(hour[n] for hour in own) for n in (2, 3))
        delays = np.array([delay for hour in own for delay in hour[4]])
        rows.append(
            _row(name, seconds, np.percentile(delays, (50, 95)) if len(delays) else None, gaps)
        )
        outages, totals = outages + gaps, totals + seconds
        if len(delays):
            sampled.append(np.quantile(delays, np.linspace(0, 1, _SAMPLED_DELAYS)))
            weights.append(np.full(_SAMPLED_DELAYS, len(delays)))
    pooled = None
    if sampled:
        pooled = np.percentile(
            np.ravel(sampled), (50, 95), method="inverted_cdf", weights=np.ravel(weights)
        )
    return Report(month, rows + ([_row(NETWORK, totals, pooled, outages)] if rows else []), outages)
