"""Alerts: each change of a station's state or health is logged once, and put into the outbox."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import structlog
from sqlalchemy import Connection

from ceilonet.store import outbox, stations

Row = dict[str, Any]
_HEALTH = ("window", "laser", "warning", "drift", "constant")  # The problems of an instrument.
_READINGS = ("window_percent", "window_days_left", "laser_percent", "laser_days_left")
log = structlog.get_logger()


def _state_changes(connection: Connection, rows: Mapping[str, Row]) -> list[Row]:
    states, found = {name: row["state"] for name, row in rows.items()}, []
    for name, before, state in stations.mark_announced(connection, states):
        if before is None and state in ("ok", "no_data"):  # A new station needs no alert.
            continue
        newest, problems = rows[name]["last_profile"], rows[name]["problems"]
        change = {"station": name, "state": state, "previous": before}
        change |= {"last_profile": newest and newest.isoformat(), "problems": problems}
        if state == "stale":
            log.warning("station silent", **change)
        elif before == "stale" and state != "retired":
            log.info("station back", **change)
        else:
            log.info("station state changed", **change)
        found.append(change | {"kind": "state"})
    return found


def _health_changes(connection: Connection, rows: Mapping[str, Row]) -> list[Row]:
    """Return a notice for each working station that has gained or lost a kind of problem."""
    problems = {
        name: {
            k: text
            for k, text in zip(row["problem_kinds"], row["problems"], strict=True)
            if k in _HEALTH
        }
        for name, row in rows.items()
        if row["state"] in ("ok", "alarm")
    }
    found = []
    for name in outbox.changed(connection, "health", {n: " ".join(p) for n, p in problems.items()}):
        change = {"station": name, "problem_kinds": list(problems[name])}
        change |= {"problems": list(problems[name].values())}
        log.info("station health changed", **change)
        found.append(change | {"kind": "health"} | {key: rows[name][key] for key in _READINGS})
    return found


def announce(connection: Connection, status: list[Row], ids: Mapping[str, int]) -> None:
    """Log and queue a notice for each row of `station_status` whose state or health has changed."""
    rows, now = {row["station"]: row for row in status}, datetime.now(UTC).isoformat()
    for change in _state_changes(connection, rows) + _health_changes(connection, rows):
        outbox.add(connection, ids[change["station"]], change | {"time": now})
