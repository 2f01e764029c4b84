"""The status page. It reads little, keeps what it has read, and draws in a process of its own."""

import os
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from flask import Flask, Response, abort, render_template, request
from sqlalchemy import Connection

from ceilonet.jobs.running.workers import JobError, WorkerPool
from ceilonet.model.errors import CeilonetError
from ceilonet.model.units import DAY
from ceilonet.store import calibrations, results, stations, views
from ceilonet.store.results import Bounds
from ceilonet.store.server import database
from ceilonet.store.server.reconnect import ReconnectingDatabase
from ceilonet.web import overview

#: Requests that may wait for the database or for a picture; other threads stay free for /healthz.
SLOW_REQUESTS = 8
#: Seconds for which the network's state, and a picture, are served again.
_FRESH, _PICTURE_FRESH = 3.0, 45.0
_PICTURES_KEPT, _DRAWING_TIME = 32, 60.0
_KINDS = ("quicklook", "aerosol", "housekeeping", "calibration")
_TOPS = (1000, 2000, 4000, 8000, 15_000)
_CALIBRATION_DAYS = 120
_ROWS = 30


def _draw(url: str, wanted: tuple[str, Bounds, Any, int]) -> bytes | None:
    from ceilonet.outputs import stored

    os.nice(19 - os.nice(0))
    return stored.png(url, *wanted)


def _bounds(day: date, days: int = 1) -> Bounds:
    end = np.datetime64(day, "s") + DAY
    return end - 1 - days * DAY, end - 1


class Pages:
    def __init__(self, db: ReconnectingDatabase, names: Callable[[], list[str]]) -> None:
        self._db, self._names = db, names
        self._slots = threading.BoundedSemaphore(SLOW_REQUESTS)
        self._reading, self._drawing = threading.Lock(), threading.Lock()
        self._rows: dict[str, dict[str, Any]] = {}
        self._seen: datetime | None = None
        self._read_at, self._failed = -_FRESH, False
        self._pictures: OrderedDict[object, tuple[float, bytes | None]] = OrderedDict()
        self._painter: WorkerPool | None = None

    def close(self) -> None:
        if self._painter is not None:
            self._painter.close()

    @contextmanager
    def _slot(self) -> Iterator[None]:
        if not self._slots.acquire(blocking=False):
            abort(
                Response("Busy; try again.", 503, {"Retry-After": "5"}, content_type="text/plain")
            )
        try:
            yield
        finally:
            self._slots.release()

    def _state(self) -> dict[str, Any]:
        """Bring the network's rows up to date, unless another request is at it."""
        stale = self._db.up.is_set() and time.monotonic() - self._read_at > _FRESH
        if stale and self._reading.acquire(timeout=0.5):
            try:
                with self._db.engine.connect() as connection:
                    latest = stations.latest(connection, names := self._names())
                    found = stations.status(connection, names)
                self._rows = {row["station"]: latest[row["station"]] | row for row in found}
                self._seen, self._failed = datetime.now(UTC), False
            except database.ERRORS:
                self._failed = True
            finally:
                self._read_at = time.monotonic()
                self._reading.release()
        return {"seen": self._seen, "down": self._failed or not self._db.up.is_set()}

    def network(self) -> str:
        state, search = self._state(), request.args.get("q", "").strip()
        rows = overview.worst_first(list(self._rows.values()))
        counts = Counter(row["state"] for row in rows)
        shown = [
            row
            for row in rows
            if request.args.get("state", row["state"]) == row["state"]
            and search.casefold() in f"{row['station']} {row['model']}".casefold()
        ]
        return render_template(
            "network.html",
            rows=shown,
            total=len(rows),
            counts=list(counts.items()),
            search=search,
            map=overview.chart(shown),
            size=(overview.WIDTH, overview.HEIGHT),
            legend=[(h, overview.colour(h)) for h in range(0, overview.SCALE_TOP + 1, 500)],
            **state,
        )

    def _asked(self) -> tuple[str, date, int]:
        name = request.args.get("name", "")
        if name not in self._names():
            abort(404, "There is no such station.")
        newest = self._rows.get(name, {}).get("last_result") or datetime.now(UTC)
        try:
            day = date.fromisoformat(
                request.args.get("date") or str((newest - timedelta(seconds=1)).date())
            )
        except ValueError:
            day = date.min
        if not 1950 <= day.year <= 2200:
            abort(400, "The date should be written as 2024-06-15.")
        top = request.args.get("top", 4000, int)
        return name, day, top if top in _TOPS else 4000

    @staticmethod
    def _details(connection: Connection, name: str, day: date) -> dict[str, Any]:
        span = results.extent(connection, stations.find(connection, name), _bounds(day))[0]
        return {
            "any": span is not None,
            "attempts": calibrations.history(connection, name)[0][::-1][:_ROWS],
            "files": views.troubled_files(connection, name, _ROWS),
        }

    def station(self) -> str:
        state, details = self._state(), None
        name, day, top = self._asked()
        if not state["down"]:
            with (
                self._slot(),
                suppress(CeilonetError, *database.ERRORS),
                self._db.engine.connect() as connection,
            ):
                details = self._details(connection, name, day)
        return render_template(
            "station.html",
            name=name,
            row=self._rows.get(name),
            details=details,
            day=day,
            previous=day - timedelta(1),
            next=day + timedelta(1),
            top=top,
            tops=_TOPS,
            **state | {"down": details is None},
        )

    def picture(self) -> Response:
        (name, day, top), kind = self._asked(), request.args.get("kind", "quicklook")
        if kind not in _KINDS:
            abort(404, "There is no such picture.")
        if not self._db.up.is_set():
            abort(503, "The database is unavailable.")
        bounds = (
            _bounds(day + timedelta(1), _CALIBRATION_DAYS)
            if kind == "calibration"
            else _bounds(day)
        )
        key = name, bounds, kind, top
        with self._slot(), self._drawing:
            drawn, image = self._pictures.get(key, (-_PICTURE_FRESH, None))
            if time.monotonic() - drawn >= _PICTURE_FRESH:
                self._painter = self._painter or WorkerPool(1, _DRAWING_TIME)
                try:
                    image = self._painter.run(_draw, self._db.url, key)
                except JobError:
                    abort(503, "The picture could not be drawn.")
                self._pictures[key] = time.monotonic(), image
                if len(self._pictures) > _PICTURES_KEPT:
                    self._pictures.popitem(last=False)
        if image is None:
            abort(404, "There are no results for this day.")
        return Response(image, content_type="image/png")

    def register(self, app: Flask) -> None:
        app.jinja_env.globals["age"] = overview.age
        for path, view in (
            ("/", self.network),
            ("/station", self.station),
            ("/picture", self.picture),
        ):
            app.get(path)(view)
