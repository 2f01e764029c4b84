"""What the daemon does when. All else happens because a file has arrived, or a job queued it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import structlog
from apscheduler.executors.debug import DebugExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from ceilonet.config.keys import Config
from ceilonet.daemon.alerts import Alerts
from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.scans import Scans
from ceilonet.daemon.station_queue import Urgency
from ceilonet.jobs.running.runner import ORDER
from ceilonet.model.errors import CeilonetError
from ceilonet.store import queue, stations
from ceilonet.store.lineage import retention
from ceilonet.store.server import database, schema

Task = Callable[[], None]
#: A difference between the wall clock and the steady one that counts as a step, s.
_CLOCK_STEP = 2.0
#: Stations a second whose state is noted for the metrics.
_STATUS_RATE = 100
#: Seconds that the first scans get before states are announced without them.
_FIRST_SCANS = 60
log = structlog.get_logger()


class _Every(BaseTrigger):  # type: ignore[misc]
    """Counts from now. An IntervalTrigger would list every run that a step of the clock skipped."""

    def __init__(self, seconds: float) -> None:
        self._wait = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self._wait


class Schedule:
    def __init__(self, dispatcher: Dispatcher, scans: Scans) -> None:
        self._dispatcher, self._scans, self._db = dispatcher, scans, dispatcher.db
        #: An error of a task that ends the daemon.
        self.fatal: CeilonetError | None = None
        self._started = time.monotonic()
        self._threads: dict[Task, threading.Thread] = {}
        self._clock_offset, self._status_due = time.time() - time.monotonic(), 0.0
        self._warned: set[str] = set()
        self._alerts = Alerts(
            lambda: url.get_secret_value() if (url := dispatcher.runner.config.webhook) else None
        )
        self.scheduler = BackgroundScheduler(
            timezone=UTC,
            jobstores={"inboxes": MemoryJobStore()},
            executors={"default": DebugExecutor()},  # it runs `_launch` in the scheduler's thread
            job_defaults={"misfire_grace_time": None},
        )

    def start(self, keep_connected: Task, feed_watchdog: Task, end_when_done: Task | None) -> None:
        """The timetable, in seconds. `plan_scans` adds a line for each inbox."""
        for seconds, task in (
            (0.25, keep_connected),
            (0.25, self._dispatcher.waiting.release_settled),
            (0.25, self._scans.start_wanted),
            (1, feed_watchdog),
            (2, self.find_due_work),
            (2, self._alerts.post),
            (0.1, end_when_done) if end_when_done else (3, self._scans.check_troubled),
            (60, self.drop_old_data),
        ):
            now = datetime.now(UTC)
            self.scheduler.add_job(self._launch, _Every(seconds), [task], next_run_time=now)
        self.scheduler.start()

    def plan_scans(self, config: Config) -> None:
        self.scheduler.remove_all_jobs("inboxes")
        for name, station in config.stations.items():
            every = _Every(station.poll_interval or config.rescan_interval)
            self.scheduler.add_job(self._scans.request, every, [name, True], jobstore="inboxes")

    def follow_clock(self) -> None:
        """For another thread to call: APScheduler would sleep through a step back of the clock."""
        if abs(step := time.time() - time.monotonic() - self._clock_offset) > _CLOCK_STEP:
            log.warning("the clock stepped", seconds=round(step))
            self._clock_offset += step
            for job in self.scheduler.get_jobs():
                with suppress(JobLookupError):
                    job.modify(next_run_time=datetime.now(UTC))

    def _launch(self, task: Task) -> None:
        """In a daemon thread: Python would wait at exit for a pool's, even on a dead server."""
        if task not in self._threads or not self._threads[task].is_alive():
            self._threads[task] = threading.Thread(target=self._run, args=[task], daemon=True)
            self._threads[task].start()

    def _run(self, task: Task) -> None:
        try:
            task()
        except schema.NewerSchemaError as error:
            self.fatal = error
        except schema.SchemaError as error:  # restored from an older backup, or made anew
            self._db.lost(str(error))
        except database.ERRORS as error:
            self._db.lost(database.explain(error))
        except Exception:
            log.exception("scheduled task failed", task=task.__name__)

    def find_due_work(self) -> None:
        """Find work that a retry, a command or another daemon has made due, and note the state."""
        if not self._db.up.is_set():
            return
        known = self._dispatcher.stations
        with self._db.engine.begin() as connection:
            schema.require_current(connection)
            if not stations.all_exist(connection, [station.id for station in known.values()]):
                self._db.lost("a station has been renamed")  # connecting registers them anew
            digests = {station.id: station.digest for station in known.values()}
            due = queue.stations_due(connection, digests, ORDER["live"])
            if time.monotonic() >= self._status_due:
                self._dispatcher.metrics.stations = stations.status(connection, list(known))
                # At a start, a station is not silent before its inbox has been read.
                if self._scans.idle or time.monotonic() - self._started > _FIRST_SCANS:
                    waiting, rows = self._dispatcher.waiting, self._dispatcher.metrics.stations
                    read = [
                        r
                        for r in rows
                        if r["state"] != "stale" or not waiting.files_waiting(r["station"])
                    ]
                    self._alerts.note(connection, read)
                self._status_due = time.monotonic() + len(known) / _STATUS_RATE
        for name, station in known.items():
            # A station with unread files takes its turn, so that a backlog holds nobody up.
            if due.get(station.id) and not self._dispatcher.waiting.files_waiting(name):
                self._dispatcher.waiting.wake(name, Urgency.LIVE_WORK)
            elif station.id in due:
                self._dispatcher.waiting.wake(name)

    def drop_old_data(self) -> None:
        if not self._db.up.is_set():
            return
        config = self._dispatcher.runner.config
        try:
            with self._db.engine.begin() as connection:
                wishes = retention.wishes(connection, config.site, config.retention.days)
                retention.record(connection, config.site, wishes)
                warnings = set(retention.warnings(connection, wishes))
            for warning in warnings - self._warned:
                log.warning("retention waits", cause=warning)
            self._warned = warnings
            for name in retention.drop(self._db.engine, wishes):
                log.info("old data dropped", partition=name)
        except database.ERRORS as error:
            log.warning("old data not dropped yet", cause=database.explain(error))
