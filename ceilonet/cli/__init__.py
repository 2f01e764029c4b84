"""The `ceilonet` command. Each command imports what it needs when it runs, to start quickly."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ceilonet import memory
from ceilonet.cli import common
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
    verify,
)
from ceilonet.cli.results import export, plot, report, train, validate
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.version import __version__

app = typer.Typer(
    help="Mixing layer height, aerosol backscatter and cloud base from ceilometer files.",
    cls=common.Commands,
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


#: The ceilonet commands, grouped by the heading under which `--help` lists them.
_GROUPS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Run a network": {
        "demo": demo.demo,
        "run": run.run,
        "serve": serve.serve,
        "status": status.status,
        "config": config.config_app,
    },
    "Work on files, without a database": {
        "inspect": inspect.inspect,
        "process": process.process,
        "metar": metar.metar,
        "calibrate": calibrate.calibrate,
        "reference": reference.reference,
    },
    "Look at results, and improve them": {
        "plot": plot.plot,
        "export": export.export,
        "report": report.report,
        "validate": validate.validate,
        "train": train.train,
        "sql": db.sql,
    },
    "Correct and maintain the archive": {
        "import": import_reprocess.import_files,
        "reprocess": import_reprocess.reprocess,
        "verify": verify.verify,
        "retry": status.retry,
        "dismiss": status.dismiss,
        "calibration": calibration.calibration_app,
        "corrections": corrections.corrections_app,
        "exclude": exclude.exclude_app,
        "station": station.station_app,
        "db": db.db_app,
    },
}
for _heading, _commands in _GROUPS.items():
    for _name, _command in _commands.items():
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name, rich_help_panel=_heading)
        else:
            _settings = {"ignore_unknown_options": _name == "sql"}  # `sql` passes options to psql.
            app.command(_name, rich_help_panel=_heading, context_settings=_settings)(_command)


def main() -> None:
    """Run a command. Exit with 1 if data or a service fail, and 2 for a wrong call or setting."""
    # ceilonet's arrays are too small to gain from BLAS threads, which only add start-up time.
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
    except MemoryError:
        sys.exit("error: there is not enough memory; give fewer files or a shorter period")
