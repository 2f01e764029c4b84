"""Everything that needs an operator, each with its remedy. `status` and the site both list this."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.config.keys import Config
from ceilonet.jobs import calibrate, products, reconciliation
from ceilonet.jobs.station import describe
from ceilonet.store import outbox, stations
from ceilonet.store.lineage import deliveries, files, refusals, retention

_NAMED_FILES = 5  # Number of refused files that are named for each station or inbox.
_FILES = (
    "sql",
    "SELECT path, reason FROM ingested_files WHERE station = {literal} "
    "ORDER BY read_at DESC LIMIT 5",
)
_ALARMS = (
    "sql",
    "SELECT time, alarms FROM housekeeping WHERE station = {literal} ORDER BY time DESC LIMIT 5",
)
_HEALTH = (
    "sql",
    "SELECT * FROM instrument_health WHERE station = {literal} ORDER BY day DESC LIMIT 30",
)
# The suggested commands share these arguments, whose braces are filled in for each problem.
_STATION = "--station={station}"
_FILE = "--file={path}"
_PLOT = ("plot", "-o", "day.png", _STATION)
_DISMISS = ("dismiss", _STATION, "--kind={kind}")
_SILENT = "Check that readable files arrive. For a closed station, run 'ceilonet station retire'."
_RIGHT = "If the configuration is wrong, correct it and reload the daemon. If it is right, run:"
#: The advice and the command for each kind of problem, with the most severe kind first.
REMEDIES: dict[str, tuple[str, Sequence[str]]] = {
    "inbox": (
        "Repair the folder, its mount or the line. The daemon keeps trying.",
        ("config", "check"),
    ),
    "job": ("A job has failed. Remove the cause, and then retry it.", ("retry", _STATION)),
    "notify": (
        "Repair the receiver, or correct its URL and reload. The daemon keeps trying.",
        ("config", "check"),
    ),
    "rejected": ("Check the cable, the logger and its clock.", ("inspect", _STATION, "{path}")),
    "early": ("Set timezone or clock_offset, and reload the daemon.", ("config", "check")),
    "constant": ("Correct or remove the constant, and reload.", ("calibration", "list", _STATION)),
    "stale": (_SILENT, _FILES),
    "no_data": (_SILENT, _FILES),
    "alarm": ("Service the instrument.", _ALARMS),
    "obscured": ("Unless the weather explains it, visit the instrument.", _PLOT),
    "window": ("The entry goes within an hour of the cleaning.", _HEALTH),
    "laser": ("The entry goes within an hour of the replacement.", _HEALTH),
    "warning": ("Plan a service.", _HEALTH),
    "held": (
        "If it is this station's, accept it with 'ceilonet exclude remove'. Otherwise run:",
        ("exclude", "add", _STATION, _FILE, "--reason=from another station"),
    ),
    "dispute": (
        "Exclude the wrong file. To exclude all of the one that is not used, run:",
        ("exclude", "add", _STATION, _FILE, "--reason=it disagrees with another file"),
    ),
    "firmware": ("Check the quicklook, the window and the constant.", _PLOT),
    "retention": ("If the setting and the clock are right, this drops the data:", ("db", "prune")),
    "settings": ("The daemon can keep running meanwhile.", ()),
    "clock": (
        "Put the files back at their paths, and import them.",
        ("import", _STATION, "{path}"),
    ),
    "drift": ("Check the window and the laser. If the constant is right, run:", _DISMISS),
    "position": (_RIGHT, _DISMISS),
    "unreadable": (
        "Correct or delete the file; after a change of keys, run 'ceilonet retry'. To ignore it:",
        ("dismiss", _STATION, _FILE),
    ),
    "unclaimed": (
        "Correct the key 'files' and reload, or delete it. To ignore it:",
        ("dismiss", _FILE),
    ),
}


class Entry(NamedTuple):
    kind: str
    station: str | None  # None for a problem of the whole network.
    cause: str
    path: str | None = None  # The file that the command is about.
    words: Sequence[str] = ()  # The command, if it is not the usual one of this kind.

    @property
    def advice(self) -> str:
        return REMEDIES[self.kind][0]

    def command(self, config: Path | None) -> str:
        """Return the command as a shell takes it, with the configuration file if one is given."""
        literal = "'" + (self.station or "").replace("'", "''") + "'"
        usual = (word.format(literal=literal, **self._asdict()) for word in REMEDIES[self.kind][1])
        words = "ceilonet", *(self.words or usual), *(["--config", str(config)] if config else ())
        # A query gets readable double quotes, unless a shell would interpret its text.
        return " ".join(
            f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)
            for word in words
        )


def _of_configuration(
    connection: Connection, config: Config, name: str, path: Path | None
) -> Iterator[Entry]:
    """Yield the results that differ from the configuration until an operator acts."""
    station = describe("", config, name, stations.find(connection, name))
    days = reconciliation.made_otherwise(connection, station, calibrate.DERIVED)
    if ends := days + reconciliation.made_otherwise(connection, station, products.DERIVED):
        span = "--from", str(min(ends)), "--to", str(max(ends) + 1)
        entry = Entry(
            "settings", name, "", words=("reprocess", "--station", name, *span, "--calibrate")
        )
        cause = f"results were made with other settings; to recompute them: {entry.command(path)}"
        yield entry._replace(cause=cause)
    clocks = station.options.clocks.to_json()
    if stuck := deliveries.with_other_clocks(connection, station.id, clocks, dropped=True):
        first, last = min(one.first for one in stuck), max(one.last for one in stuck)
        cause = (
            f"results from {first}Z to {last}Z keep the times of an earlier timezone or "
            f"clock_offset, because retention has dropped their profiles; import their "
            f"{len(stuck)} file(s) again, such as {stuck[0].path}"
        )
        yield Entry("clock", name, cause, stuck[0].path)


def _of_files(connection: Connection, names: list[str], config: Config | None) -> Iterator[Entry]:
    inboxes = config and list({files.key(keys.inbox) for keys in config.stations.values()})
    for file in refusals.newest(connection, names, inboxes or None, _NAMED_FILES):
        kind = "unreadable" if file.station else "unclaimed"
        yield Entry(kind, file.station, f"{file.path} is not read: {file.reason}", file.path)
        if file.number == _NAMED_FILES and (more := file.total - _NAMED_FILES):
            words = "dismiss", f"--kind={kind}", *[f"--station={file.station}"] * bool(file.station)
            yield Entry(
                kind, file.station, f"{more} more file(s) of {file.owner} are not read", words=words
            )


def of_state(row: Mapping[str, Any]) -> Iterator[Entry]:
    """Yield the problems in a station's row of `station_status`, and those of its state."""
    name, columns = (
        row["station"],
        (row[key] for key in ("problem_kinds", "problems", "problem_paths")),
    )
    yield from (Entry(kind, name, cause, path) for kind, cause, path in zip(*columns, strict=True))
    if row["state"] == "stale":
        yield Entry("stale", name, f"no profile since {row['last_profile']:%Y-%m-%d %H:%M} UTC")
    if row["state"] == "no_data":
        yield Entry("no_data", name, "no profile has ever been read")
    yield from (Entry("alarm", name, f"alarm: {alarm}") for alarm in row["alarms"] or ())


def worst_first(found: Sequence[Entry]) -> list[Entry]:
    ranks = list(REMEDIES)
    return sorted(found, key=lambda entry: (ranks.index(entry.kind), entry.station or ""))


def entries(
    connection: Connection,
    rows: Sequence[Mapping[str, Any]],
    config: Config | None,
    path: Path | None,
) -> list[Entry]:
    """Return all the problems of the stations with these rows of `station_status`."""
    found = [entry for row in rows for entry in of_state(row)]
    found += _of_files(connection, names := [row["station"] for row in rows], config)
    for place, error, waiting, oldest in outbox.failing(connection, names):
        cause = f"{waiting} notice(s) wait since {oldest:%Y-%m-%d %H:%M} UTC for {place}: {error}"
        found.append(Entry("notify", None, cause))
    if config and config.stations:
        for name in sorted(set(names) & config.stations.keys()):
            found += _of_configuration(connection, config, name, path)
        plan = retention.plan(connection, config.site, config.retention.days, np.datetime64("now"))
        found += [Entry("retention", None, note) for note in plan.waiting + plan.held_back]
    return worst_first(found)
