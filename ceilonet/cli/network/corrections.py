"""`corrections`: list and reject a station's learnt corrections of overlap and background."""

from typing import Annotated, Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    StationOption,
    StationsOption,
)
from ceilonet.model.errors import ConfigError

corrections_app = typer.Typer(help="Manage the learnt signal corrections.", no_args_is_help=True)


def _largest_error(row: dict[str, Any]) -> str | None:
    if not row["applied"]:
        return "not applied" if row["value"] else None
    # An overlap correction is a factor around 1, and a background is an offset around 0.
    neutral, style = (1, "+.0%") if row["kind"] == "overlap" else (0, ".1e")
    errors = [value - neutral for value in row["value"]]
    largest = max(errors, key=abs)
    return f"{largest:{style}} at {row['range_m'][errors.index(largest)]:.0f} m"


@corrections_app.command("list")
def list_corrections(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
    as_json: JsonOption = False,
) -> None:
    """List each day's correction with its verdict and the largest error that it removes."""
    from ceilonet.store.calibration import corrections

    with common.transaction(config, station) as (connection, _, names):
        rows = [row for name in names for row in corrections.history(connection, name)]
    if as_json:
        common.print_json(rows)
        return
    for row in rows:
        row |= {"UTC": f"{row['measured']:%Y-%m-%d %H:%M}", "error": _largest_error(row)}
    columns = ("id", "station", "instrument", "UTC", "kind", "error", "verdict", "reason")
    common.print_columns(columns, rows)


@corrections_app.command()
def reject(
    keys: Annotated[
        list[int],
        typer.Argument(metavar="ID...", min=1, max=2**31 - 1, help="Ids from 'corrections list'."),
    ],
    undo: Annotated[bool, typer.Option("--undo", help="Undo the rejection.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Leave the listed days out of the learnt overlap and background corrections."""
    from ceilonet.jobs import apply_calibration
    from ceilonet.store.calibration import corrections

    with common.locked_station(config, station) as (connection, target):
        for key in keys:
            if not corrections.reject(connection, target.id, key, undo):
                raise ConfigError(f"{target.name} has no correction with the id {key}")
        apply_calibration.reestimate(connection, target)
    done = "counted again" if undo else "rejected"
    print(f"{done}: {', '.join(map(str, keys))}; {common.RECOMPUTES}")
