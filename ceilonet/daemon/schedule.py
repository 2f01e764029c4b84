"""The daemon's periodic tasks. All other work is caused by a file's arrival or by another job."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import structlog
from apscheduler.events import EVENT_JOB_REMOVED
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from ceilonet.daemon import alerts
from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.notifier import Notifier
from ceilonet.daemon.scans import Scans
from ceilonet.daemon.station_queue import Urgency
from ceilonet.jobs.running.runner import ORDER
from ceilonet.model.errors import CeilonetError
from ceilonet.store import changes, queue, stations
from ceilonet.store.lineage import refusals, retention
from ceilonet.store.server import database, schema

Task = Callable[[], None]
_CLOCK_STEP = 2.0  # Smallest jump of the system clock that restarts the periodic tasks, s.
_STATUS_RATE = 100  # Greatest rate of status updates for metrics and alerts, stations per second.
_FIRST_SCANS = 60  # Longest time for which alerts wait for the first scans of the inboxes, s.
#: Number of runs after which a periodic task is scheduled anew. APScheduler lists every missed run,
#: which would take hours for a task without an end date if the clock jumped years ahead.
_RUNS_PER_JOB = 100
#: Number of scheduler threads. It exceeds the number of tasks that can block, so no task waits.
_THREADS = 10
log = structlog.get_logger()


class Schedule:
    def __init__(self, dispatcher: Dispatcher, scans: Scans) -> None:
        self._dispatcher, self._scans, self._db = dispatcher, scans, dispatcher.db
        self.fatal: CeilonetError | None = None  # Error of a periodic task that stops the daemon.
        self._started = time.monotonic()
        self._clock_offset, self._status_due = time.time() - time.monotonic(), 0.0
        self._warned: set[tuple[str, str]] = set()
        self.notifier = Notifier(self._db)
        #: The period in seconds and the function of each periodic task, by the scheduler's job id.
        self._timetable: dict[str, tuple[float, Task]] = {}
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(_THREADS)},
            job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        )
        self._scheduler.add_listener(lambda event: self._add(event.job_id), EVENT_JOB_REMOVED)

    def _add(self, job_id: str, run_now: bool = False) -> None:
        """Schedule a periodic task anew, unless it has been removed from the timetable."""
        if entry := self._timetable.get(job_id):
            seconds, now = entry[0], datetime.now(UTC)
            self._scheduler.add_job(
                partial(self._run, job_id),
                "interval",
                seconds=seconds,
                end_date=now + timedelta(seconds=_RUNS_PER_JOB * seconds),
                next_run_time=now + timedelta(seconds=0 if run_now else seconds),
                id=job_id,
                replace_existing=True,
            )

    def start(self, keep_connected: Task, feed_watchdog: Task, end_when_done: Task | None) -> None:
        """Start the scheduler with the daemon's periodic tasks, whose periods are in seconds."""
        for seconds, task in (
            (0.25, keep_connected),
            (0.25, self._dispatcher.waiting.release_settled),
            (0.05 if end_when_done else 0.25, self._scans.start_requested),
            (1, feed_watchdog),
            (2, self.find_due_work),
            (1, self.notifier.send_due),
            (0.05, end_when_done) if end_when_done else (3, self._scans.poll_unwatched),
            (60, self.drop_old_data),
        ):
            self._timetable[task.__name__] = seconds, task
            self._add(task.__name__, run_now=True)
        self._scheduler.start()

    def stop(self) -> None:
        self._timetable.clear()
        self._scheduler.remove_all_jobs()  # Removal waits for any job submission in progress.
        self._scheduler.shutdown(wait=False)

    def plan_scans(self) -> None:
        """Schedule a scan of each folder, in place of those of an older configuration."""
        for job_id in [job_id for job_id in self._timetable if job_id.startswith("scan ")]:
            del self._timetable[job_id]
        for name, inbox in self._scans.inboxes.items():
            scan = partial(self._scans.request, name, unless_running=True)
            self._timetable[f"scan {name}"] = inbox.period, scan
            self._add(f"scan {name}")

    def follow_clock(self) -> None:
        """Reschedule all tasks if the system clock jumps; APScheduler oversleeps a jump back."""
        if abs(step := time.time() - time.monotonic() - self._clock_offset) > _CLOCK_STEP:
            log.warning("the clock stepped", seconds=round(step))
            self._clock_offset += step
            for job_id in list(self._timetable):
                self._add(job_id, run_now=True)

    def _run(self, job_id: str) -> None:
        try:
            if entry := self._timetable.get(job_id):
                entry[1]()
        except schema.NewerSchemaError as error:
            self.fatal = error
        except schema.SchemaError as error:  # The database was replaced by an older or empty one.
            self._db.mark_down(str(error))
        except database.ERRORS as error:
            self._db.mark_down(database.explain(error))
        except Exception:
            log.exception("scheduled task failed", task=job_id)

    def find_due_work(self) -> None:
        """Queue the stations that have jobs due in the database, and update metrics and alerts."""
        if not self._db.up.is_set():
            return
        registered, waiting = self._dispatcher.stations, self._dispatcher.waiting
        with self._db.engine.begin() as connection:
            schema.require_current(connection)
            digests = {station.id: station.digest for station in registered.values()}
            if not stations.all_exist(connection, list(digests)):
                self._db.mark_down(
                    "a station has been renamed"
                )  # The daemon registers all stations again when it reconnects.
            due = queue.stations_due(connection, digests, ORDER["live"])
            if time.monotonic() >= self._status_due:
                self._dispatcher.metrics.stations = stations.status(connection, list(registered))
                self._dispatcher.metrics.unclaimed = refusals.count_unclaimed(connection)
                # A station is not reported as stale until its inbox has been scanned and read.
                if self._scans.idle or time.monotonic() - self._started > _FIRST_SCANS:
                    confirmed = [
                        row
                        for row in self._dispatcher.metrics.stations
                        if row["state"] != "stale" or not waiting.files_waiting(row["station"])
                    ]
                    ids = {name: station.id for name, station in registered.items()}
                    alerts.announce(connection, confirmed, ids)
                self._status_due = time.monotonic() + len(registered) / _STATUS_RATE
        for name, station in registered.items():
            # A station with a backlog of files gets no priority, or it would delay the others.
            if due.get(station.id) and not waiting.files_waiting(name):
                waiting.wake(name, Urgency.LIVE_WORK)
            elif station.id in due:
                waiting.wake(name)

    def drop_old_data(self) -> None:
        if not self._db.up.is_set():
            return
        config = self._dispatcher.runner.config
        try:
            with self._db.engine.begin() as connection:
                now = np.datetime64("now", "s")
                plan = retention.plan(connection, config.site, config.retention.days, now)
                retention.record(connection, config.site, plan.policies)
                changes.prune(connection)
            warnings = {("retention waits", cause) for cause in plan.waiting}
            warnings |= {("old data held back", cause) for cause in plan.held_back}
            for event, cause in warnings - self._warned:
                log.warning(event, cause=cause)
            self._warned = warnings
            # Files that are being read again, after a corrected clock, need each other's profiles.
            if any(self._dispatcher.waiting.files_waiting(name) > 1 for name in config.stations):
                return
            for name in retention.drop(self._db.engine, plan):
                log.info("old data dropped", partition=name)
        except database.ERRORS as error:
            log.warning("old data not dropped yet", cause=database.explain(error))
