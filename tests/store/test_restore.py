"""A restored database misleads neither the receivers of notices nor the consumers of changes."""

import pytest

from ceilonet.simulation import write_cl31
from ceilonet.store import changes, outbox
from ceilonet.store.server import database
from tests.scenarios.events import DAY, deck


def post(network):
    """Record a change and post a notice. Return the change's revision and the notice's id."""
    with database.engine(network.url).begin() as connection:
        [receiver] = outbox.register(connection, [1], [outbox.Receiver("p", "a", ["state"], [1])])
        outbox.add(connection, 1, {"kind": "state"})
        key, _ = outbox.take(connection, receiver)
        outbox.record_success(connection, receiver, key)
        changes.add(connection, "a", {"cloud": changes.ALWAYS})
    return network.value("SELECT max(revision) FROM changes"), key


def low_ceiling(network):
    """Cause an event, and return its id."""
    write_cl31(deck(DAY, 30), network.inbox() / "a.dat")
    network.once()
    return network.value("SELECT id FROM events")


@pytest.mark.slow
def test_numbers_that_were_used_since_the_backup_are_not_used_again(
    network, new_network, new_database, tmp_path
):
    post(network)
    network.command("db", "backup", "-o", tmp_path / "dump")
    revision, key = post(network)
    event = low_ceiling(network)
    restored = new_network(new_database("template0")).configure()
    restored.command("db", "restore", tmp_path / "dump")
    (first, new_key), (second, _) = post(restored), post(restored)
    assert key < new_key < 2**53  # JavaScript reads no larger integer exactly.
    with database.engine(restored.url).connect() as connection:
        with pytest.raises(changes.CursorError, match="read the views again"):
            changes.after(connection, revision)
        assert [row["revision"] for row in changes.after(connection, first)] == [second]
    assert event < low_ceiling(restored) < 2**53
