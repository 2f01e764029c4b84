"""The `metar` command, which derives METAR cloud groups from ceilometer files."""

from dataclasses import astuple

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
    from ceilonet.retrieval.clouds import hits, layering
    from ceilonet.retrieval.clouds.metar import reports

    if not layering.available():
        raise ConfigError(layering.MISSING_EXTRA)
    _, settings, options = inputs.station_settings(config, station, constant)
    read, failed = inputs.read_each(files, options)
    ceilometers = hits.by_ceilometer(
        [block for _, blocks in read for block in blocks if len(block)]
    )
    with common.progress("Finding layers", None):
        results = (standalone.run_chain(blocks, settings) for blocks in ceilometers)
        found = reports([(products.clouds, products.sources) for products in results])
    names = "metar", "coverage", "ceiling_m", "total_oktas", "bases_m", "oktas"
    rows = [
        {"time": f"{report.time}Z"} | dict(zip(names, astuple(report)[1:], strict=False))
        for report in found
    ]
    if as_json:
        common.print_json(rows)
    else:
        print("\n".join(f"{row['time']} {row['metar']}" for row in rows))
    raise typer.Exit(int(failed))
