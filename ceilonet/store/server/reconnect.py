"""The daemon's database connection, which tracks outages and reconnects after them."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

import structlog
from sqlalchemy import Engine

from ceilonet.config.keys import Config
from ceilonet.model.errors import CeilonetError
from ceilonet.store.server import database, schema
from ceilonet.store.server.embedded import EmbeddedServer

ANSWER_TIMEOUT = 20.0  # Longest wait of the daemon's main process for the database, s. Hand-set.
_FIRST_WAIT = 0.5  # Wait before the first reconnection to the database, s. Each failure doubles it.
_LONGEST_WAIT = 8.0  # Longest wait between attempts to reconnect to the database, s. Hand-set.
log = structlog.get_logger()


class ReconnectingDatabase:
    def __init__(self, config: Config, resources: ExitStack) -> None:
        self._server = None if config.url else resources.enter_context(EmbeddedServer.of(config))
        self.url = config.url or EmbeddedServer(config.data_dir).url
        self.engine: Engine = database.engine(self.url)
        self.up = threading.Event()
        self.cause = "not connected yet"  # The reason for the current database outage.
        self.failures = 0  # The number of consecutive failed or short-lived connections.
        self._next_attempt = self._up_since = 0.0

    def mark_down(self, cause: str) -> None:
        if self.up.is_set():
            self.up.clear()
            log.error("database unavailable; files wait in their inboxes", cause=cause)
            # A short-lived connection counts as a failure, because a full disk fails only writes.
            if time.monotonic() - self._up_since > 2 * _LONGEST_WAIT:
                self.failures = 0
            self._back_off()
        self.cause = cause

    def _back_off(self) -> None:
        wait = min(_FIRST_WAIT * 2 ** min(self.failures, 16), _LONGEST_WAIT)
        self._next_attempt = time.monotonic() + wait
        self.failures += 1

    def reconnect(self, prepare: Callable[[], None]) -> None:
        """Connect to the database, migrate the schema and call `prepare`, if a retry is due."""
        if self.up.is_set() or time.monotonic() < self._next_attempt:
            return
        try:
            if self._server is not None:
                self._server.ensure_running()
            database.limit_waits(ANSWER_TIMEOUT)
            with self.engine.connect() as connection:
                current = schema.revision(connection) == schema.REVISIONS[-1]
            if not current:
                database.limit_waits(None)  # Migrating a large archive can take very long.
                before, after = schema.upgrade(self.engine)
                database.limit_waits(ANSWER_TIMEOUT)
                log.info("schema migrated", before=before, after=after)
            prepare()
        except schema.NewerSchemaError:
            raise
        except Exception as error:
            cause = database.explain(error)
            if cause != self.cause:
                unforeseen = not isinstance(error, (*database.ERRORS, CeilonetError, OSError))
                log.error("database unavailable; trying again", cause=cause, exc_info=unforeseen)
            self.cause = cause
            self._back_off()
            return
        self._up_since = time.monotonic()
        self.up.set()
        log.info("database connected", embedded=self._server is not None)
