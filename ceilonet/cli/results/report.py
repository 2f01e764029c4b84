"""`report`: the availability, delays and outages of a month."""

from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.model.errors import CeilonetError, ConfigError


def report(
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month, in UTC.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv file, or a printable .html page.")
    ] = None,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationsOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Report the share of a month received and usable, the delays and the outages."""
    from ceilonet.audit.report import HEADINGS, as_text, of_month
    from ceilonet.outputs import table
    from ceilonet.outputs.atomic import atomic_write

    if output and output.suffix.lower() not in (".csv", ".html"):
        raise ConfigError(f"{output}: end the name in .csv or .html")
    with common.transaction(config, station) as (connection, _, names):
        found = of_month(connection, names, month.strip())
    if not found.rows:
        raise CeilonetError(f"no station was in service in {found.month}")
    if output and output.suffix.lower() == ".csv":
        table.write(list(found.rows[0]), (list(row.values()) for row in found.rows), output)
    elif output:
        with atomic_write(output) as temporary:
            temporary.write_text(found.as_html(), encoding="utf-8")
    if as_json:
        common.print_json(found.rows)
    else:
        common.print_table(HEADINGS, map(as_text, found.rows))
