"""`import` and `reprocess`: process an archive, on this machine or on a Dask cluster."""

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
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, StationOption, StationsOption
from ceilonet.model.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    from ceilonet.config.keys import Config
    from ceilonet.jobs.running.archive import Archive
    from ceilonet.jobs.station import RegisteredStation

SchedulerOption = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Run the jobs on this Dask scheduler.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Worker processes; by default as configured.")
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
        database.limit_waits(config.job_timeout + common.DB_TIMEOUT)
        with database.engine(url).connect() as connection:
            schema.require_current(connection)
        parallel_jobs, cluster = workers or worker_count(config), None
        if address := scheduler or config.scheduler:
            cluster = resources.enter_context(closing(Cluster(address, config.job_timeout)))
            try:
                parallel_jobs = max(2 * cluster.threads(), 4)
            except Unreachable as error:
                raise CeilonetError(str(error)) from None
        pool = WorkerPool(1 if cluster else parallel_jobs, config.job_timeout)
        resources.callback(pool.close)
        # Progress is shown as a bar on a terminal, and otherwise as periodic log lines.
        logs.configure(logging.WARNING if sys.stderr.isatty() else logging.INFO)
        advance = resources.enter_context(common.progress("Working", None))
        archive = Archive(Runner(config, pool, cluster), parallel_jobs, advance)
        # An aerodrome's reports are made from the stations that are registered there.
        known = register(
            url, config, None if any(k.aerodrome for k in config.stations.values()) else names
        )
        registered = [known[name] for name in names]
        yield archive, [replace(station, claim=station.digest) for station in registered]
    if parked := archive.counts["parked"]:
        raise CeilonetError(f"{parked} spans failed and are parked: see 'ceilonet status'")


def reprocess(
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Also repeat the daily calibrations.")
    ] = False,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Recompute the results from the stored profiles, with the current settings.

    The daemon can keep running. After an interruption, the same call resumes where it stopped.
    """
    loaded, (first, end) = common.load_config(config), common.parse_span(start, stop, day)
    if first is None or end is None:
        raise ConfigError("give --from and --to, or --day")
    names = common.selected_stations(loaded, station)
    with _archive(loaded, names, scheduler, workers, create=False) as (archive, registered):
        archive.reprocess(registered, first, end - 1, calibrate)
        resumed = ", resuming" if archive.counts["resumed"] else ""
        print(f"{archive.counts['spans']} spans processed{resumed}")


def import_files(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", exists=True, help="Data files or folders.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Store and process an archive of one station's files.

    Files that have already been read successfully are skipped.
    In a folder, only the files that match the station's 'files' are read.
    With --scheduler, the workers must see the files under the same paths.
    """
    from ceilonet.config.claims import Claims
    from ceilonet.daemon.inbox import Inbox, name_matcher

    loaded = common.load_config(config)
    name, problems, files = common.selected_station(loaded, station), list[str](), []
    for path in (Path(os.path.normpath(path.absolute())) for path in paths):
        keys = loaded.stations[name]
        claims = Claims({name: keys}) if keys.files else None
        inbox = Inbox(
            path, name_matcher(loaded.ignore), frozenset([loaded.data_dir]), [name], claims
        )
        if path.is_dir():
            files += [entry for entry in inbox.files(problems) if inbox.assign(entry[0])[0]]
        else:
            files.append((str(path), path.stat()))
    for problem in problems:
        common.warn(problem, "error")
    with _archive(loaded, [name], scheduler, workers, create=True) as (archive, (target,)):
        archive.import_files(target, files)
        counts = (archive.counts[key] for key in ("files", "known", "unreadable", "spans"))
        print("{} files read, {} known, {} unreadable; {} spans processed".format(*counts))
    raise typer.Exit(int(bool(problems or archive.counts["unreadable"])))
