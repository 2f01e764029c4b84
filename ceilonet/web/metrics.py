"""Prometheus metrics. They use the daemon's cached station status, so a scrape runs no query."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ceilonet.jobs.intake import ingest
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.running.runner import KINDS
from ceilonet.store.server.reconnect import ReconnectingDatabase
from ceilonet.web.overview import STATES

_AGES = {  # Each gauge's name, with its column of `station_status` and its help text.
    "data_age_seconds": ("last_profile", "Age of the newest profile"),
    "result_age_seconds": ("last_result", "Age of the newest processed profile"),
    "calibration_age_seconds": ("last_calibration", "Age of the last measured constant"),
}
_VALUES = {
    "pending_spans": ("pending", "Spans that wait to be processed"),
    "parked_spans": ("parked", "Spans that were set aside after repeated failures"),
    "failed_files": ("failed_files", "Files of which nothing could be read"),
    "calibration_constant": ("constant", "Calibration constant of the newest result"),
    "calibration_change_ratio": ("calibration_change", "The constant's change in 30 days"),
    "window_percent": ("window_percent", "Transmission of the window on the newest day"),
    "window_days_left": ("window_days_left", "Days until a degrading window must be cleaned"),
    "laser_percent": ("laser_percent", "Pulse energy of the laser on the newest day"),
    "laser_days_left": ("laser_days_left", "Days until a degrading laser reaches its limit"),
    "rejected_ratio": ("rejected_share", "Share of the recent records that were rejected"),
}
#: Metric labels for the kind of job. `kind` repeats `job`, which Prometheus renames `exported_job`.
_JOB_LABELS = ("job", "kind")


class Metrics(Collector):
    def __init__(self, db: ReconnectingDatabase, files_waiting: Callable[[str], int]) -> None:
        self._db, self._files_waiting = db, files_waiting
        self.stations: list[dict[str, Any]] = []  # The cached rows of the view `station_status`.
        self.unclaimed = 0  # The number of files that no station reads.
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"ceilonet_{name}", meaning, labels, registry=self.registry)

        self._stored = counter("profiles", "Profiles stored", "station")
        self._rejected = counter("rejected_records", "Records that were rejected", "station")
        self._job_failures = counter("job_failures", "Jobs that failed or timed out", *_JOB_LABELS)
        self._job_seconds = Histogram(
            "ceilonet_job_seconds",
            "Duration of jobs",
            _JOB_LABELS,
            registry=self.registry,
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300),
        )
        for kind in (ingest.KIND, *KINDS.values()):
            self._job_failures.labels(kind.label, kind.label)
            self._job_seconds.labels(kind.label, kind.label)

    def add_stations(self, stations: Iterable[str]) -> None:
        """Create the stations' counters at 0, so that Prometheus sees their first increase."""
        for station in stations:
            self._stored.labels(station)
            self._rejected.labels(station)

    def count_job(self, kind: Kind, seconds: float, failed: bool) -> None:
        self._job_failures.labels(kind.label, kind.label).inc(failed)
        self._job_seconds.labels(kind.label, kind.label).observe(seconds)

    def count_file(self, station: str, outcome: ingest.Ingested) -> None:
        self._stored.labels(station).inc(outcome.stored)
        self._rejected.labels(station).inc(outcome.rejected.total())

    def as_text(self) -> bytes:
        return generate_latest(self.registry)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"ceilonet_{name}", meaning, labels=["station", *labels])

        up = self._db.up.is_set()
        yield GaugeMetricFamily("ceilonet_database_up", "Whether the database answers", up)
        for name, (column, meaning) in (_AGES | _VALUES).items():
            family = gauge(name, meaning)
            for row in self.stations:
                if (value := row[column]) is not None:
                    value = time.time() - value.timestamp() if name in _AGES else value
                    family.add_metric([row["station"]], value)
            yield family
        waiting = gauge("waiting_files", "Files that wait to be read")
        state = gauge("station_state", "1 for the station's present state", "state")
        problem = gauge("station_problem", "1 for each kind of problem that a station has", "kind")
        for row in self.stations:
            for kind in set(row["problem_kinds"]):
                problem.add_metric([row["station"], kind], 1)
            waiting.add_metric([row["station"]], self._files_waiting(row["station"]))
            for name in STATES:
                state.add_metric([row["station"], name], row["state"] == name)
        yield from (waiting, state, problem)
        yield GaugeMetricFamily(
            "ceilonet_unclaimed_files", "Files that no station reads", self.unclaimed
        )
