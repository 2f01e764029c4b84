"""The attention page: problems that need an operator, worst first, with a command for each."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from flask import render_template

from ceilonet.web import overview
from ceilonet.web.site import state


class Remedy(NamedTuple):
    rank: int  # The problem's rank on the attention page; 0 is the most severe.
    advice: str
    command: str  # The arguments of a ceilonet command, or an SQL query with {} for the station.


_FILES = "SELECT path, reason FROM ingested_files WHERE station = {} ORDER BY read_at DESC LIMIT 5"
_ALARMS = (
    "SELECT time, alarms, warnings FROM housekeeping WHERE station = {} ORDER BY time DESC LIMIT 5"
)
_PLOT = "plot -o day.png"
_HELD_BACK = "Exclude the file with exclude add --file, or accept it with exclude remove."
_RELOAD = "Then reload the daemon. The command below prints how to recompute the results."
#: Remedies for the problems in `station_status`. The first phrase found in a problem selects one.
_REMEDIES = {
    "cannot read the folder": Remedy(0, "Repair the mount or its permissions.", "config check"),
    "inbox does not answer": Remedy(0, "Check the mount and its file server.", "config check"),
    "held back": Remedy(4, _HELD_BACK, "exclude list"),
    "files disagree": Remedy(4, "Exclude the wrong file.", "exclude add --file FILE --reason TEXT"),
    "stamps run": Remedy(1, "Set timezone or clock_offset, and reload the daemon.", "config check"),
    "is contradicted": Remedy(1, f"Correct or remove the constant. {_RELOAD}", "status"),
    "disagreed on cloud": Remedy(4, "Check the quicklook, the window and the constant.", _PLOT),
    "neither cloud nor": Remedy(3, "Unless the weather explains it, visit the instrument.", _PLOT),
    "the constant": Remedy(5, "Check window and laser; reject wrong values.", "calibration list"),
    "position": Remedy(5, f"Configure the correct latitude and longitude. {_RELOAD}", "status"),
    "altitude": Remedy(5, f"Configure the correct altitude. {_RELOAD}", "status"),
    "": Remedy(0, "A job has failed. Remove the cause, and retry the job.", "retry"),
}


def _command(arguments: str, station: str) -> str:
    if arguments.startswith("SELECT"):
        query = arguments.format("'" + station.replace("'", "''") + "'")
        # The SQL query gets readable double quotes, unless a shell would interpret its text.
        quoted = shlex.quote(query) if set(query) & set('"$`\\!') else f'"{query}"'
        return f"ceilonet sql {quoted}"
    option = "" if arguments == "config check" else f" --station={shlex.quote(station)}"
    return f"ceilonet {arguments}{option}"


def _problems(row: overview.Row) -> Iterator[tuple[str, Remedy]]:
    for problem in row["problems"]:
        yield problem, next(remedy for phrase, remedy in _REMEDIES.items() if phrase in problem)
    advice = "Check that readable files arrive. For a closed station, run ceilonet station retire."
    if row["state"] == "stale":
        yield f"no profile for {overview.age(row['last_profile'])}", Remedy(2, advice, _FILES)
    if row["state"] == "no_data":
        yield "no profile has ever been read", Remedy(2, advice, _FILES)
    if alarms := ", ".join(row["alarms"] or ()):
        yield f"the instrument reports: {alarms}", Remedy(3, "Service the instrument.", _ALARMS)
    if row["failed_files"]:
        advice = "The station's page gives the reasons. Remove them, and read the files again."
        yield f"{row['failed_files']} file(s) could not be read", Remedy(6, advice, "retry")


def page() -> str:
    now = state.current()
    problems = sorted(
        (remedy.rank, name, cause, remedy.advice, _command(remedy.command, name))
        for name, row in now.rows.items()
        if row["state"] != "retired"
        for cause, remedy in _problems(row)
    )
    return render_template("attention.html", now=now, problems=problems)
