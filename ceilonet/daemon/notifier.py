"""The posting of the outbox: at least once, in order, and with a thread for each receiver."""

import hashlib
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import structlog

from ceilonet.config.keys import Config, Notify
from ceilonet.store import outbox
from ceilonet.store.server import database
from ceilonet.store.server.reconnect import ReconnectingDatabase
from ceilonet.version import __version__

if TYPE_CHECKING:
    from requests import Response

_TIMEOUT = 10  # Longest wait for a receiver's connection, and for its answer, s.
_WEBHOOK = "webhook"
log = structlog.get_logger()


def _keep_posting(response: "Response", **_: object) -> None:
    """Make every redirect repeat the POST. After a 301, 302 or 303, clients send an empty GET."""
    if response.is_redirect:
        response.status_code = 307


def post(url: str, body: Mapping[str, Any], key: int) -> str | None:
    """Post a notice, and return why that has failed, in words that never show the URL."""
    import requests  # Only a daemon with a receiver needs to spend the memory.

    headers = {"Idempotency-Key": str(key), "User-Agent": f"ceilonet/{__version__}"}
    hooks = {"response": _keep_posting}
    try:
        # The answer's body is not read, because it might never end.
        with requests.post(
            url, json=body, headers=headers, hooks=hooks, timeout=_TIMEOUT, stream=True
        ) as answer:
            status = answer.status_code
    except requests.Timeout:
        return f"no answer within {_TIMEOUT} s"
    except requests.exceptions.SSLError:
        return "its certificate or its encryption was not accepted"
    except requests.ConnectionError:
        return "it cannot be reached"
    except (OSError, ValueError) as error:
        return f"the request failed with {type(error).__name__}"
    return None if status // 100 == 2 else f"it answered with the status {status}"


class Notifier:
    def __init__(self, db: ReconnectingDatabase) -> None:
        self._db, self._lock = db, threading.Lock()
        self._receivers: dict[int, tuple[str, str]] = {}  # The place and the URL, by the id.
        self._threads: dict[int, threading.Thread] = {}

    def configure(self, config: Config, ids: Mapping[str, int]) -> None:
        """Register the configuration's receivers. `ids` holds the ids of its stations."""
        entries = {f"notify.{number}": entry for number, entry in enumerate(config.notify)}
        if config.webhook:
            entries[_WEBHOOK] = Notify(url=config.webhook, kinds=["state"])
        wanted, urls = [], []
        for place, entry in entries.items():
            names = (s for n in entry.stations or ids for s in config.stations_at(n) or [n])
            urls.append(url := entry.url.get_secret_value())
            address = hashlib.sha256(f"{place == _WEBHOOK} {url}".encode()).hexdigest()
            selected = sorted({ids[name] for name in names})
            wanted.append(outbox.Receiver(place, address, [*entry.kinds], selected))
        with self._db.engine.begin() as connection:
            keys = outbox.register(connection, list(ids.values()), wanted)
        self._receivers = dict(zip(keys, zip(entries, urls, strict=True), strict=True))

    def send_due(self) -> None:
        """Start to post to each receiver that has notices, unless it waits after a failure."""
        if not (self._receivers and self._db.up.is_set()):
            return
        with self._db.engine.begin() as connection:
            due = outbox.due(connection, list(self._receivers))
        with self._lock:
            self._threads = {key: one for key, one in self._threads.items() if one.is_alive()}
            for key in set(due) - self._threads.keys():
                self._threads[key] = threading.Thread(target=self._send, args=[key], daemon=True)
                self._threads[key].start()

    @property
    def idle(self) -> bool:
        with self._lock:
            return not any(thread.is_alive() for thread in self._threads.values())

    def _send(self, receiver: int) -> None:
        # A notice stays in the outbox if the database fails, and the schedule reports the outage.
        with suppress(*database.ERRORS):
            while (entry := self._receivers.get(receiver)) and self._send_oldest(receiver, *entry):
                continue

    def _send_oldest(self, receiver: int, place: str, url: str) -> bool:
        with self._db.engine.begin() as connection:
            if not (notice := outbox.take(connection, receiver)):
                return False
        key, body = notice
        if place == _WEBHOOK:  # The webhook keeps the payload of the earlier releases.
            del body["kind"]
        else:
            body["notice_id"] = key
        cause = post(url, body, key)
        with self._db.engine.begin() as connection:
            if cause is None:
                outbox.record_success(connection, receiver, key)
            elif outbox.record_failure(connection, receiver, cause) == 1:
                log.warning("webhook failed", receiver=place, cause=cause)
        return cause is None
