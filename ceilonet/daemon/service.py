"""The daemon's life: start, schedule, reload and stop."""

import faulthandler
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import structlog
from apscheduler.schedulers.background import BackgroundScheduler

from ceilonet import config_file
from ceilonet.config import Config
from ceilonet.daemon import systemd, target
from ceilonet.daemon.agenda import Agenda
from ceilonet.daemon.cluster import Cluster
from ceilonet.daemon.link import PATIENCE, Link
from ceilonet.daemon.metrics import Metrics
from ceilonet.daemon.scans import Scans
from ceilonet.daemon.threads import DetachedExecutor
from ceilonet.daemon.turns import Turns
from ceilonet.daemon.workers import WorkerPool, worker_count
from ceilonet.errors import CeilonetError, ConfigError
from ceilonet.retrieval import sky
from ceilonet.store import database, partitions, pending, schema, stations
from ceilonet.version import __version__

#: Seconds that jobs in progress get to finish after SIGTERM.
_GRACE = 3.0
#: Failures of the database in a row after which `--once` gives up; they take about 8 s.
_ONCE_ATTEMPTS = 5
#: A difference between the wall clock and the steady one that counts as a step, s.
_CLOCK_STEP = 2.0
#: Stations a second whose state is noted for the metrics.
_STATUS_RATE = 100
#: Jobs that are handed to a cluster at a time.
_CLUSTER_JOBS = 16
_RETAINED = {
    "profile": "profiles",
    "evidence": "profiles",
    "backscatter": "backscatter",
    "cloud": "cloud_base",
    "sky": "cloud_base",
    "summary": "mlh",
}
_NEED_RESTART = ("database_url", "data_dir", "http", "workers", "scheduler")
log = structlog.get_logger()


class Daemon:
    """Runs in the main thread, whose signals it takes."""

    def __init__(self, path: Path, config: Config, resources: ExitStack, once: bool) -> None:
        self._path, self._once = path, once
        self._stopping = threading.Event()
        self._stop_wanted = self._reload_wanted = False
        self._fatal: CeilonetError | None = None
        self._last_tick = time.monotonic()
        self._status_due = 0.0
        self._registering = threading.Lock()
        self._registered: Config | None = None
        self._take_signals(resources)

        self._pool = WorkerPool(worker_count(config), config.job_timeout)
        resources.callback(self._pool.shutdown)
        self.link = Link(config, resources)
        resources.callback(self.link.engine.dispose)
        self._agenda = Agenda()
        self._metrics = Metrics(self.link, self._agenda)
        self.turns = Turns(
            config, self.link, self._agenda, self._pool, self._metrics, self._stopping
        )
        if config.scheduler:
            self.turns.cluster = Cluster(config.scheduler, config.job_timeout)
            resources.callback(self.turns.cluster.shutdown)
        if config.metar and not sky.available():
            log.warning("sky_condition stays empty", cause=sky.MISSING_EXTRA)
        self._scans = Scans(self.turns, events=not once)
        resources.callback(self._scans.watcher.close)
        if config.http and not once:
            from ceilonet.daemon import web
            from ceilonet.daemon.pages import Pages

            pages = Pages(self.link, lambda: list(self.turns.config.stations))
            resources.callback(pages.close)
            web.serve(web.application(self._metrics, pages, self.trouble), config.http)

    def _take_signals(self, resources: ExitStack) -> None:
        def note(number: int, _: object) -> None:
            self._reload_wanted |= number == signal.SIGHUP
            self._stop_wanted |= number != signal.SIGHUP

        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            resources.callback(signal.signal, number, signal.signal(number, note))
        faulthandler.register(signal.SIGUSR1, file=2)

    def _register(self, config: Config | None = None) -> None:
        """Put a configuration to work; without one, the present one after an outage."""
        with self._registering:
            config = config or self.turns.config
            targets = target.register(self.link.url, config)
            if config is not self._registered:
                # These settings are the newest, so what a command has left is ours to finish.
                with self.link.engine.begin() as connection:
                    pending.release_claims(connection, [own.id for own in targets.values()])
                self._registered = config
            gone = self.turns.targets.keys() - targets.keys()
            self.turns.config, self.turns.targets = config, targets
            self._pool.timeout = config.job_timeout
            for name in gone:
                self._scans.forget(name)
                self._agenda.forget(name)
            for name in targets:
                self._scans.request(name)
                self._agenda.wake(name)

    def _reload(self) -> None:
        try:
            config = config_file.load(self._path)
        except ConfigError as error:
            log.error("configuration not reloaded; the old one stays", cause=str(error))
            return
        old = self.turns.config
        if fixed := [key for key in _NEED_RESTART if getattr(config, key) != getattr(old, key)]:
            log.warning("these keys change only at a restart", keys=fixed)
        self.turns.config = config
        if self.link.up.is_set():
            self._register(config)
        log.info("configuration reloaded", stations=len(config.stations))

    def _tick(self) -> None:
        self._last_tick = time.monotonic()
        self._agenda.release_settled()
        if self.link.up.is_set():
            self._scans.start_due()

    def _tend(self) -> None:
        """Keep the database connected and the configuration current."""
        if self._reload_wanted:
            self._reload_wanted = False
            self._reload()
        self.link.restore(self._register)

    def _look(self) -> None:
        """Find work that a retry, a command or another daemon has made due, and note the state."""
        if not self.link.up.is_set():
            return
        targets = self.turns.targets
        with self.link.engine.begin() as connection:
            schema.require_current(connection)
            due = pending.stations_due(connection, {t.id: t.digest for t in targets.values()})
            if time.monotonic() >= self._status_due:
                self._metrics.stations = stations.status(connection, list(targets))
                self._status_due = time.monotonic() + len(targets) / _STATUS_RATE
        for name, own in targets.items():
            if own.id in due:
                self._agenda.wake(name)

    def _expire(self) -> None:
        for table, kind in _RETAINED.items():
            days = getattr(self.turns.config.retention, kind)
            if days and self.link.up.is_set():
                limit = np.datetime64(int(time.time()), "s") - np.timedelta64(days, "D")
                try:
                    for name in partitions.drop_before(self.link.engine, table, limit):
                        log.info("old data dropped", partition=name)
                except database.ERRORS as error:
                    log.warning("old data not dropped yet", cause=database.explain(error))

    def _guarded(self, job: Callable[[], None]) -> None:
        try:
            job()
        except schema.NewerSchemaError as error:
            self._fatal = error
        except schema.SchemaError as error:  # restored from an older backup, or made anew
            self.link.lost(str(error))
        except database.ERRORS as error:
            self.link.lost(database.explain(error))

    def _schedule(self) -> BackgroundScheduler:
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DetachedExecutor()},
            job_defaults={"coalesce": True, "misfire_grace_time": None},
        )
        for job, seconds in (
            (self._tick, 0.25),
            (self._tend, 0.25),
            (self._look, 2),
            (self._expire, 60),
        ):
            scheduler.add_job(
                self._guarded, "interval", [job], seconds=seconds, next_run_time=datetime.now(UTC)
            )
        return scheduler

    def stalled(self) -> bool:
        """Whether work has stopped in a way that only a restart would mend."""
        longest = 2 * self.turns.config.job_timeout + 6 * PATIENCE
        return (
            time.monotonic() - self._last_tick > 2 * PATIENCE or self._agenda.longest_turn > longest
        )

    def trouble(self) -> str | None:
        if self.stalled():
            return "stalled"
        return None if self.link.up.is_set() else "database unavailable"

    def _finished(self) -> bool:
        # Scans feed the agenda, so they are asked first.
        if not (self.link.up.is_set() and self._scans.idle and self._agenda.idle):
            return False
        self._guarded(self._expire)
        self._guarded(self._look)
        return self.link.up.is_set() and self._agenda.idle

    def waiting_files(self) -> int:
        return sum(map(self._agenda.files_waiting, self.turns.targets))

    def run(self, on_beat: Callable[["Daemon"], None] = lambda daemon: None) -> bool:
        """Work until told to stop or, with `once`, until nothing is left; whether it got there."""
        config = self.turns.config
        log.info("starting", version=__version__, stations=len(config.stations))
        threads = [
            threading.Thread(target=self.turns.serve, name="turns", daemon=True)
            for _ in range(max(worker_count(config), _CLUSTER_JOBS if config.scheduler else 0))
        ]
        scheduler = self._schedule()
        for part in (*threads, scheduler):
            part.start()
        systemd.notify("READY=1")
        try:
            return self._supervise(scheduler, threads, on_beat)
        finally:
            systemd.notify("STOPPING=1")
            self._stopping.set()
            scheduler.shutdown(wait=False)
            deadline = time.monotonic() + _GRACE
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))
            self._pool.shutdown()
            log.info("stopped")

    def _supervise(
        self,
        scheduler: BackgroundScheduler,
        threads: list[threading.Thread],
        on_beat: Callable[["Daemon"], None],
    ) -> bool:
        offset, fed = time.time() - time.monotonic(), 0.0
        while not self._stop_wanted:
            self._stopping.wait(0.1)
            now = time.monotonic()
            if self._fatal:
                raise self._fatal
            if abs(step := time.time() - now - offset) > _CLOCK_STEP:
                # APScheduler goes by the wall clock, and would sleep through a step back.
                log.warning("the clock stepped", seconds=round(step))
                offset += step
                for job in scheduler.get_jobs():
                    job.modify(next_run_time=datetime.now(UTC))
            if now - fed >= 1 and not self.stalled() and all(t.is_alive() for t in threads):
                systemd.notify(f"WATCHDOG=1\nSTATUS={self.trouble() or 'working'}")
                fed = now
            on_beat(self)
            if self._once and self._finished():
                return True
            if self._once and self.link.failures >= _ONCE_ATTEMPTS:
                raise CeilonetError(f"the database is unavailable: {self.link.cause}")
        return False
