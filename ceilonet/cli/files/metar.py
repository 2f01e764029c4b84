"""The `metar` command, which derives METAR cloud groups from ceilometer files."""

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.model.errors import ConfigError


def metar(
    files: inputs.FilesArgument,
    constant: inputs.ConstantOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print METAR cloud groups for each half hour. Not certified for flight operations.

    Instruments that measured at the same time are combined, as for a single aerodrome.
    """
    from ceilonet.calibration import standalone
    from ceilonet.retrieval.clouds import metar as groups

    if not groups.available():
        raise ConfigError(groups.MISSING_EXTRA)
    _, settings, options = inputs.station_settings(config, station, constant)
    blocks, failed = inputs.read_blocks(files, options)
    with common.progress("Finding layers", None):
        results = (standalone.run_chain(part, settings) for part in groups.by_ceilometer(blocks))
        reports = groups.reports([(products.clouds, products.sources) for products in results])
    rows = [{"time": f"{r.time}Z", "metar": r.groups, "coverage": r.coverage} for r in reports]
    if as_json:
        common.print_json(rows)
    else:
        print("\n".join(f"{row['time']} {row['metar']}" for row in rows))
    raise typer.Exit(int(failed))
