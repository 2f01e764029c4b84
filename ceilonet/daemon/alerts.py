"""Alerts: each change of a station's state is logged once, and posted to the webhook if set."""

import json
import urllib.request
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from http.client import HTTPException
from typing import Any

import structlog
from sqlalchemy import Connection

from ceilonet.store import stations

_TIMEOUT = 10  # Longest wait for the webhook's response, s.
_MAX_UNSENT = 10_000  # Number of alerts that are kept while the webhook is unreachable.
_TRANSIENT = (408, 429)  # HTTP status codes below 500 after which an alert is posted again.
log = structlog.get_logger()


class Alerts:
    def __init__(self, webhook: Callable[[], str | None]) -> None:
        self._webhook, self._failing = webhook, False
        self._unsent: deque[dict[str, Any]] = deque(maxlen=_MAX_UNSENT)

    def announce(self, connection: Connection, status: list[dict[str, Any]]) -> None:
        """Log and queue an alert for each row of `station_status` whose state has changed."""
        rows = {row["station"]: row for row in status}
        changes = stations.mark_announced(
            connection, {name: row["state"] for name, row in rows.items()}
        )
        for name, before, state in changes:
            if before is None and state in ("ok", "no_data"):  # A new station needs no alert.
                continue
            newest, problems = rows[name]["last_profile"], rows[name]["problems"]
            change = {"station": name, "state": state, "previous": before}
            change |= {"last_profile": newest and newest.isoformat(), "problems": problems}
            if state == "stale":
                log.warning("station silent", **change)
            elif before == "stale" and state != "retired":
                log.info("station back", **change)
            else:
                log.info("station state changed", **change)
            if self._webhook():
                self._unsent.append(change | {"time": datetime.now(UTC).isoformat()})

    def post(self) -> None:
        """Post the queued alerts in order. After a transient failure, the next call tries again."""
        while self._unsent and (url := self._webhook()):
            body = json.dumps(self._unsent[0]).encode()
            try:
                request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
                urllib.request.urlopen(request, timeout=_TIMEOUT).close()
                self._failing = False
            except (OSError, HTTPException, ValueError) as error:
                code = getattr(error, "code", 500)
                if not self._failing:  # The webhook's URL may hold a secret, so is not logged.
                    log.warning("webhook failed", cause=str(getattr(error, "reason", type(error))))
                self._failing = True
                if code >= 500 or code in _TRANSIENT:
                    return
            self._unsent.popleft()
