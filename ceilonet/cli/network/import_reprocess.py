"""Commands that work through the archive, on this machine or on a Dask cluster."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DayOption,
    FromOption,
    StationOption,
    ToOption,
)
from ceilonet.model.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    from ceilonet.config.keys import Config
    from ceilonet.jobs.running.archive import Archive
    from ceilonet.jobs.station import RegisteredStation

SchedulerOption = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="A Dask scheduler to work on.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Local processes; by default as the daemon's.")
]


@contextmanager
def _archive(
    config: "Config", names: list[str], scheduler: str | None, workers: int | None, create: bool
) -> Iterator[tuple["Archive", list["RegisteredStation"]]]:
    from ceilonet import logs
    from ceilonet.jobs.running.archive import Archive
    from ceilonet.jobs.running.cluster import Cluster, Unreachable
    from ceilonet.jobs.running.runner import Runner
    from ceilonet.jobs.running.workers import WorkerPool, worker_count
    from ceilonet.jobs.station import register
    from ceilonet.store.server import database, schema

    with ExitStack() as resources:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        url = resources.enter_context(common.database_url(config, create))
        if create:
            schema.upgrade(database.engine(url))
        database.limit_waits(config.job_timeout + common.PATIENCE)
        with database.engine(url).connect() as connection:
            schema.require_current(connection)
        width, cluster = workers or worker_count(config), None
        if address := scheduler or config.scheduler:
            cluster = resources.enter_context(closing(Cluster(address, config.job_timeout)))
            try:
                width = max(2 * cluster.threads(), 4)
            except Unreachable as error:
                raise CeilonetError(str(error)) from None
        pool = WorkerPool(1 if cluster else width, config.job_timeout)
        resources.callback(pool.close)
        # A terminal has the bar; a log has a line now and then.
        logs.configure(logging.WARNING if sys.stderr.isatty() else logging.INFO)
        advance = resources.enter_context(common.progress("Working", None))
        archive = Archive(Runner(config, pool, cluster), width, advance)
        registered = register(url, config, names).values()
        yield archive, [replace(own, claim=own.digest) for own in registered]
    if archive.tally["parked"]:
        raise CeilonetError(
            f"{archive.tally['parked']} spans failed and are parked: see 'ceilonet status'"
        )


def reprocess(
    start: FromOption = None,
    stop: ToOption = None,
    day: DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Measure the constants again too.")
    ] = False,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Compute results again from the stored profiles, with the present settings.

    It can run beside the daemon. After an interruption, the same call goes on where it ended.
    """
    loaded, (first, end) = common.load_config(config), common.period(start, stop, day)
    if first is None or end is None:
        raise ConfigError("give --from and --to, or --day")
    names = common.some_stations(loaded, station)
    with _archive(loaded, names, scheduler, workers, create=False) as (archive, registered):
        archive.reprocess(registered, first, end - 1, calibrate)
        print(
            f"{archive.tally['spans']} spans processed"
            + ", resuming" * bool(archive.tally["resumed"])
        )


def import_files(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", exists=True, help="Files, or folders of them."),
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Take in an archive of one station's files, and process it.

    Known files are skipped, unless they could not be read.
    With --scheduler, the workers must see the files under the same paths.
    """

    from ceilonet.daemon.inbox import Inbox, ignoring

    loaded = common.load_config(config)
    name, problems, found = common.one_station(loaded, station), list[str](), []
    for path in (Path(os.path.normpath(path.absolute())) for path in paths):
        inbox = Inbox(name, path, ignoring(loaded.ignore), loaded.data_dir)
        found += inbox.files(problems) if path.is_dir() else [(str(path), path.stat())]
    for problem in problems:
        common.warn(problem, "error")
    with _archive(loaded, [name], scheduler, workers, create=True) as (archive, (own,)):
        archive.take_in(own, found)
        counts = (archive.tally[key] for key in ("files", "known", "unreadable", "spans"))
        print("{} files read, {} known, {} unreadable; {} spans processed".format(*counts))
    raise typer.Exit(int(bool(problems or archive.tally["unreadable"])))
