"""Changes of a station's state: each is logged once, and posted to the webhook if there is one."""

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

#: Seconds to wait for the webhook's answer, and the changes that are kept while it is away.
_PATIENCE, _KEPT = 10, 10_000
#: Answers that another attempt can mend, beside those from 500 up.
_PASSING = (408, 429)
log = structlog.get_logger()


class Alerts:
    def __init__(self, webhook: Callable[[], str | None]) -> None:
        self._webhook, self._failing = webhook, False
        self._unsent: deque[dict[str, Any]] = deque(maxlen=_KEPT)

    def note(self, connection: Connection, status: list[dict[str, Any]]) -> None:
        rows = {row["station"]: row for row in status}
        changes = stations.announce(connection, {name: row["state"] for name, row in rows.items()})
        for name, before, state in changes:
            if before is None and state in ("ok", "no_data"):  # a new station
                continue
            last = rows[name]["last_profile"]
            change = {"station": name, "state": state, "previous": before}
            change |= {
                "last_profile": last and last.isoformat(),
                "problems": rows[name]["problems"],
            }
            if state == "stale":
                log.warning("station silent", **change)
            elif before == "stale" and state != "retired":
                log.info("station back", **change)
            else:
                log.info("station state changed", **change)
            if self._webhook():
                self._unsent.append(change | {"time": datetime.now(UTC).isoformat()})

    def post(self) -> None:
        """In order. It has a thread of its own, so that no work waits for it."""
        while self._unsent and (url := self._webhook()):
            body = json.dumps(self._unsent[0]).encode()
            try:
                request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
                urllib.request.urlopen(request, timeout=_PATIENCE).close()
                self._failing = False
            except (OSError, HTTPException, ValueError) as error:
                code = getattr(error, "code", 500)
                if not self._failing:  # the address can hold a secret, and stays out of the log
                    log.warning("webhook failed", cause=str(getattr(error, "reason", type(error))))
                self._failing = True
                if code >= 500 or code in _PASSING:
                    return
            self._unsent.popleft()
