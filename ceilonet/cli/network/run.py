"""`run`: the daemon."""

import logging
import os
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption
from ceilonet.model.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    from ceilonet.config.keys import Config

_EXIT_GRACE = 1.0  # Time allowed for remaining threads to end after the daemon's shutdown, s.


def run_once(path: Path, config: "Config") -> None:
    """Read the waiting files and finish the queued jobs, with a progress bar."""
    from ceilonet.daemon.service import Daemon
    from ceilonet.store import stations

    with ExitStack() as resources, common.progress("Reading and processing", None) as advance:
        daemon, shown = Daemon(path, config, resources, once=True), 0

        def show(read: int, waiting: int) -> None:
            nonlocal shown
            advance(read - shown, read + waiting + 1)
            shown = read

        if not daemon.run(show):
            raise CeilonetError("stopped before the work was done; the next run resumes it")
        with daemon.db.engine.connect() as connection:
            rows = stations.status(connection, list(config.stations))
    if failing := [row["station"] for row in rows if row["pending"] or row["parked"]]:
        raise CeilonetError(f"processing failed for {', '.join(failing)}: see 'ceilonet status'")


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    once: Annotated[
        bool, typer.Option("--once", help="Process the waiting files and queued jobs, then exit.")
    ] = False,
) -> None:
    """Run the daemon: watch the inboxes, process what arrives and store the results."""
    loaded = common.load_config(config)
    if not loaded.stations:
        raise ConfigError(f"{config}: there is no station: add [stations.NAME] with its inbox")
    from ceilonet import logs
    from ceilonet.daemon.service import Daemon

    logs.configure(logging.WARNING if once and sys.stderr.isatty() else logging.INFO)
    status = 1
    try:
        if once:
            run_once(config, loaded)
        else:
            with ExitStack() as resources:
                Daemon(config, loaded, resources, once=False).run()
        status = 0
    finally:
        # Python waits at exit for the scheduler's threads, which a dead database can block.
        deadline = threading.Timer(_EXIT_GRACE, os._exit, [status])
        deadline.daemon = True
        deadline.start()
