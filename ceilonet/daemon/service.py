"""The daemon's start, its reloading of the configuration, and its shutdown."""

import faulthandler
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import structlog

from ceilonet.config import loading
from ceilonet.config.keys import Config
from ceilonet.daemon import systemd
from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.lines import Lines
from ceilonet.daemon.scans import Scans
from ceilonet.daemon.schedule import Schedule
from ceilonet.daemon.station_queue import StationQueue
from ceilonet.jobs.intake import ancillary, restamp, revision
from ceilonet.jobs.running.cluster import Cluster
from ceilonet.jobs.running.runner import Runner
from ceilonet.jobs.running.workers import WorkerPool, worker_count
from ceilonet.jobs.station import register
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.retrieval.clouds import layering
from ceilonet.store import queue
from ceilonet.store.server.reconnect import ANSWER_TIMEOUT, ReconnectingDatabase
from ceilonet.version import __version__
from ceilonet.web.backend import Backend
from ceilonet.web.metrics import Metrics
from ceilonet.web.process import ParentState, SiteProcess

_SHUTDOWN_GRACE = 3.0  # Time allowed for running jobs to finish after SIGTERM, s.
_ONCE_ATTEMPTS = 5  # Consecutive database failures (about 8 s) after which `run --once` gives up.
_CLUSTER_JOBS = 16  # Number of jobs that are submitted to a Dask cluster at a time.
_RESTART_KEYS = ("database_url", "data_dir", "http", "workers", "scheduler")
log = structlog.get_logger()


class Daemon:
    """The running service. It installs signal handlers, and so must run in the main thread."""

    def __init__(self, path: Path, config: Config, resources: ExitStack, once: bool) -> None:
        self._path, self._once = path, once
        self._stop_requested = self._reload_requested = self._done = False
        self._last_heartbeat = time.monotonic()
        self._registered: Config | None = None
        self._handle_signals(resources)

        self._lines = Lines()  # The lines are logged from the start, whatever the database does.
        resources.callback(self._lines.close)
        if not once:
            self._lines.configure(config)
        pool = WorkerPool(worker_count(config), config.job_timeout)
        resources.callback(pool.close)
        self.db, self._waiting = ReconnectingDatabase(config, resources), StationQueue()
        resources.callback(self.db.engine.dispose)
        metrics = Metrics(self.db, self._waiting.files_waiting)
        metrics.add_stations(config.stations)
        cluster = Cluster(config.scheduler, config.job_timeout) if config.scheduler else None
        if cluster:
            resources.callback(cluster.close)
        self._runner = Runner(config, pool, cluster, metrics.count_job)
        self._dispatcher = Dispatcher(self.db, self._waiting, self._runner, metrics)
        self._threads = [
            threading.Thread(target=self._dispatcher.serve, name="dispatcher", daemon=True)
            for _ in range(max(worker_count(config), _CLUSTER_JOBS if cluster else 0))
        ]
        if config.metar and not layering.available():
            log.warning("sky_condition stays empty", cause=layering.MISSING_EXTRA)
        self._scans = Scans(self._dispatcher, not once, self._lines.problems)
        resources.callback(self._scans.watcher.close)
        self._schedule = Schedule(self._dispatcher, self._scans)
        if config.http and not once:
            backend = Backend(self.db.url, config.weights, path.absolute())
            site = SiteProcess(config.http, backend, self._state, metrics.as_text)
            resources.callback(site.close)

    def _state(self) -> ParentState:
        names = list(self._runner.config.stations)
        return ParentState(names, self.db.up.is_set(), self.trouble())

    def _handle_signals(self, resources: ExitStack) -> None:
        def handler(number: int, _: object) -> None:
            self._reload_requested |= number == signal.SIGHUP
            self._stop_requested |= number != signal.SIGHUP

        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            resources.callback(signal.signal, number, signal.signal(number, handler))
        faulthandler.register(signal.SIGUSR1, file=2)

    def _register(self) -> None:
        """Register the stations and scan their inboxes at start-up and after a reload or outage."""
        config = self._runner.config
        stations = register(self.db.url, config)
        ids = {name: station.id for name, station in stations.items()}
        self._schedule.notifier.configure(config, ids)
        if config is not self._registered:
            # After loading a configuration, the daemon takes over jobs left unfinished by commands.
            with self.db.engine.begin() as connection:
                queue.release_claims(connection, [station.id for station in stations.values()])
            for station in stations.values():
                with self.db.engine.begin() as connection:
                    restamp.queue_if_needed(connection, station)
                    revision.review_held_back(connection, station)
                    ancillary.follow_position(connection, station)
            self._registered = config
        removed = self._dispatcher.stations.keys() - stations.keys()
        self._dispatcher.stations, self._runner.pool.timeout = stations, config.job_timeout
        for name in removed:
            self._waiting.forget(name)
        self._scans.configure(config)
        for name in stations:
            self._waiting.wake(name)
        if not self._once:
            self._schedule.plan_scans()

    def _reload(self) -> None:
        try:
            old, config = self._runner.config, loading.load(self._path)
        except ConfigError as error:
            log.error("configuration not reloaded; the old one stays", cause=str(error))
            return
        if changed := [key for key in _RESTART_KEYS if getattr(config, key) != getattr(old, key)]:
            log.warning("these keys change only at a restart", keys=changed)
        self._runner.config = config
        if not self._once:
            self._lines.configure(config)
        self._dispatcher.metrics.add_stations(config.stations)
        if self.db.up.is_set():
            self._register()
        self._schedule.drop_old_data()
        log.info("configuration reloaded", stations=len(config.stations))

    def _keep_connected(self) -> None:
        """Reload the configuration after SIGHUP, and reconnect if the database is down."""
        if self._reload_requested:
            self._reload_requested = False
            self._reload()
        self.db.reconnect(self._register)

    def _feed_watchdog(self) -> None:
        self._last_heartbeat = time.monotonic()
        if self.trouble() != "stalled" and all(thread.is_alive() for thread in self._threads):
            systemd.notify(f"WATCHDOG=1\nSTATUS={self.trouble() or 'working'}")

    def trouble(self) -> str | None:
        """Return the fault that /healthz reports, if any. A stalled daemon needs a restart."""
        overdue = (
            self._waiting.longest_turn > 2 * self._runner.config.job_timeout + 6 * ANSWER_TIMEOUT
        )
        if overdue or time.monotonic() - self._last_heartbeat > 2 * ANSWER_TIMEOUT:
            return "stalled"
        return None if self.db.up.is_set() else "database unavailable"

    def _end_when_done(self) -> None:
        if self.db.failures >= _ONCE_ATTEMPTS:
            self._schedule.fatal = CeilonetError(f"the database is unavailable: {self.db.cause}")
        # Inbox scans add files to the station queue, so their idleness is checked before its own.
        elif self.db.up.is_set() and self._scans.idle and self._waiting.idle:
            self._schedule.drop_old_data()
            self._schedule.find_due_work()
            idle = self._waiting.idle
            self._schedule.notifier.send_due()
            self._done = self.db.up.is_set() and idle and self._schedule.notifier.idle

    def run(self, progress: Callable[[int, int], object] | None = None) -> bool:
        """Run until a stop signal or, with `once`, until no work is left. Return True if none is.

        `progress` is called with the number of files read and the number still waiting.
        """
        log.info("starting", version=__version__, stations=len(self._runner.config.stations))
        for thread in self._threads:
            thread.start()
        systemd.notify("READY=1")
        end_when_done = self._end_when_done if self._once else None
        self._schedule.start(self._keep_connected, self._feed_watchdog, end_when_done)
        try:
            while not (self._stop_requested or self._done):
                self._runner.stopping.wait(0.05)
                if self._schedule.fatal:
                    raise self._schedule.fatal
                self._schedule.follow_clock()
                if progress:
                    waiting = map(self._waiting.files_waiting, self._dispatcher.stations)
                    progress(self._dispatcher.files_read, sum(waiting))
            return self._done
        finally:
            systemd.notify("STOPPING=1")
            self._runner.stopping.set()
            self._schedule.stop()
            deadline = time.monotonic() + _SHUTDOWN_GRACE
            for thread in self._threads:
                thread.join(max(deadline - time.monotonic(), 0))
            self._runner.pool.close()
            log.info("stopped")
