"""The dispatcher, which reads a waiting station's newest files and then runs one of its jobs."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from ceilonet.daemon.station_queue import StationQueue
from ceilonet.jobs.running.runner import KINDS, ORDER, Runner
from ceilonet.jobs.running.workers import Outage
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.units import HOUR
from ceilonet.store import queue
from ceilonet.store.lineage import files
from ceilonet.store.server import database
from ceilonet.store.server.reconnect import ReconnectingDatabase
from ceilonet.web.metrics import Metrics

_READING_TIME = 1.0  # Time spent reading one station's files before other stations are served, s.
_POLL = 0.05  # Time after which an idle thread checks whether the daemon is stopping, s.
log = structlog.get_logger()


@dataclass
class Dispatcher:
    db: ReconnectingDatabase
    waiting: StationQueue
    runner: Runner
    metrics: Metrics
    stations: dict[str, RegisteredStation] = field(default_factory=dict)
    files_read: int = 0

    def serve(self) -> None:
        """Serve waiting stations until the daemon stops. One thread per worker runs this loop."""
        while not (stopping := self.runner.stopping).is_set():
            if not self.db.up.wait(_POLL) or (name := self.waiting.acquire(_POLL)) is None:
                continue
            more_work = True
            try:
                more_work = name in self.stations and self._serve_station(self.stations[name])
            except (Outage, *database.ERRORS) as error:
                self.db.mark_down(database.explain(error))
            except Exception:
                if not stopping.is_set():
                    log.exception("station not served", station=name)
                    stopping.wait(1)
            finally:
                self.waiting.release(name, more_work)

    def _serve_station(self, station: RegisteredStation) -> bool:
        """Read the station's files and run one queued job. Return whether work may remain."""
        deadline, stopping = time.monotonic() + _READING_TIME, self.runner.stopping
        while time.monotonic() < deadline and not stopping.is_set():
            if (path := self.waiting.next_file(station.name)) is None:
                break
            self._read(station, path)
        # Unread files may change older results, so only the newest hour is processed until then.
        live_only = bool(self.waiting.files_waiting(station.name))
        with self.db.engine.begin() as connection:
            due = queue.next_due(connection, station.id, station.digest, live_only, **ORDER)
        if not due or stopping.is_set():
            return False
        if isinstance(count := self.runner.process(station, due[0]), str):
            return True
        if count:  # A live cycle is routine, and would log millions of lines a day.
            routine = KINDS[due[0].kind].live and due[0].last - due[0].first <= HOUR
            report = log.debug if routine else log.info
            report("span processed", station=station.name, span=str(due[0]), results=count)
        return len(due) > 1 or bool(KINDS[due[0].kind].triggers)

    def _read(self, station: RegisteredStation, path: Path) -> None:
        outcome = None
        try:
            outcome = self.runner.read(station, path, local=True)
        finally:
            if outcome is None:
                self.waiting.add(station.name, path)
        if outcome is not None:
            self.files_read += 1
            self.metrics.count_file(station.name, outcome)
            if count := outcome.stored:
                (log.debug if outcome.appended else log.info)(
                    "profiles stored", station=station.name, path=files.key(path), profiles=count
                )
