"""`verify`: recompute a period from the stored profiles, and list the rows that differ."""

from itertools import groupby
from typing import Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, StationsOption
from ceilonet.model.errors import ConfigError


def _runs(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return one row for each run of consecutive differences of the same kind."""
    runs = []
    for _, group in groupby(rows, lambda row: [v for name, v in row.items() if name != "time"]):
        own = list(group)
        runs.append(own[0] | {"from": own[0]["time"], "to": own[-1]["time"], "rows": len(own)})
    return runs


def verify(
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recompute the results without writing, and list those that differ. Exit with 1 if any do."""
    from ceilonet.audit import verification
    from ceilonet.jobs.station import describe
    from ceilonet.store import stations
    from ceilonet.store.products import bases
    from ceilonet.store.server import database

    loaded, (first, end) = common.load_config(config), common.parse_span(start, stop, day)
    if first is None or end is None:
        raise ConfigError("give --from and --to, or --day")
    found, days = set(), 0
    with common.current_database(loaded, patience=None) as engine:
        with engine.connect() as connection:
            names = set(common.selected_stations(loaded, station)) & set(stations.names(connection))
        for name in sorted(names):
            with engine.connect() as connection:
                target = describe("", loaded, name, stations.find(connection, name))
                earliest = max(first, verification.first_verifiable(connection, target))
                parts = list(bases.days(connection, target.id, earliest, end - 1))
            if earliest > first:
                common.warn(
                    f"{name}: retention has dropped profiles, so it is checked from {earliest}Z"
                )
            for after, last in parts:
                with database.snapshot(engine) as connection:
                    differing = verification.differences(connection, target, (after - 1, last))
                found |= {(name, *one) for one in differing}
            days += len(parts)
    columns = "station", "product", "time", "difference", "cause"
    rows = [dict(zip(columns, row, strict=True)) | {"time": f"{row[2]}Z"} for row in sorted(found)]
    if as_json:
        common.print_json(rows)
    else:
        if rows:
            shown = "station", "product", "from", "to", "rows", "difference", "cause"
            common.print_columns(shown, _runs(rows))
        print(f"{len(rows)} rows differ in {days} station-days with data")
    raise typer.Exit(int(bool(rows)))
