"""The daemon's connection to a real database, when the daemon's own start-up fails."""

from contextlib import ExitStack

from structlog.testing import capture_logs

from ceilonet.config import loading
from ceilonet.store.server import database
from ceilonet.store.server.reconnect import ReconnectingDatabase
from tests.support import wait_until


def test_unforeseen_error_counts_as_a_failure_and_is_logged_once_with_its_traceback(network):
    def prepare():
        raise TypeError("a fault")

    with ExitStack() as resources, capture_logs() as records:
        resources.callback(database.limit_waits, None)
        db = ReconnectingDatabase(loading.load(network.config), resources)
        resources.callback(db.engine.dispose)
        wait_until(lambda: db.reconnect(prepare) or db.failures == 2)
        assert (db.up.is_set(), db.cause) == (False, "a fault")
        assert [(record["cause"], record["exc_info"]) for record in records] == [("a fault", True)]
        wait_until(lambda: db.reconnect(lambda: None) or db.up.is_set())
