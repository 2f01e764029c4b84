"""The `inspect` command, which describes the contents of ceilometer files."""

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.model.errors import ReadError


def inspect(
    files: inputs.FilesArgument,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Describe the contents of files, and the reasons why records were rejected.

    The exit status is 1 if a file cannot be read, or if all of its records are rejected.
    """
    from ceilonet.cli.files import survey

    _, settings, options = inputs.station_settings(config, station)
    summaries, failed = [], False
    for path in files:
        try:
            summaries.append(survey.summarise_file(path, options, settings))
        except ReadError as error:
            common.warn(error, "error")
            summaries.append({"path": str(path), "profiles": 0, "error": error.cause})
            failed = True
            continue
        failed |= bool(summaries[-1]["rejected"]) and not summaries[-1]["profiles"]
        if not as_json:
            survey.print_summary(summaries[-1])
    if as_json:
        common.print_json(summaries)
    raise typer.Exit(int(failed))
