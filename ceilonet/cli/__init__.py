"""The `ceilonet` command. Each command imports what it needs when it runs, to start quickly."""

import os
import sys
from typing import Annotated

import typer

from ceilonet import memory
from ceilonet.cli.files import calibrate, inspect, metar, process, reference
from ceilonet.cli.network import (
    calibration,
    config,
    corrections,
    db,
    demo,
    exclude,
    import_reprocess,
    run,
    serve,
    station,
    status,
)
from ceilonet.cli.results import export, plot, validate
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.version import __version__

app = typer.Typer(
    help="Mixing layer height, aerosol backscatter and cloud base from ceilometer files.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ceilonet {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


for _command in (
    demo.demo,
    run.run,
    serve.serve,
    status.status,
    status.retry,
    process.process,
    inspect.inspect,
    metar.metar,
    calibrate.calibrate,
    plot.plot,
    export.export,
    validate.validate,
    reference.reference,
    import_reprocess.reprocess,
):
    app.command()(_command)
app.command(context_settings={"ignore_unknown_options": True})(db.sql)
app.command("import")(import_reprocess.import_files)
app.add_typer(calibration.calibration_app, name="calibration")
app.add_typer(config.config_app, name="config")
app.add_typer(corrections.corrections_app, name="corrections")
app.add_typer(db.db_app, name="db")
app.add_typer(exclude.exclude_app, name="exclude")
app.add_typer(station.station_app, name="station")


def main() -> None:
    """Exit status 0 is success, 1 a failure of data or service, 2 a wrong call or configuration."""
    # The arrays are small: threads in BLAS only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    memory.tune()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="ceilonet")
    except CeilonetError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
