"""The view `mlh_hourly` against the rule that the manual states."""

from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.flags import Flag
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store import changes
from ceilonet.store.products import hourly
from ceilonet.store.server import database, schema
from tests.support import simulated

SHORT = {"lidar": replace(CHM15K, gates=200), "step_s": 60}
ROWS = "SELECT * FROM mlh_hourly ORDER BY station, time"


def assert_follows_the_rule(network, interval=300):
    """Recompute the hours from the view `mlh`, and return the rows of `mlh_hourly`."""
    hours = {}
    sql = "SELECT station, time, height_m, uncertainty_m, flags, final FROM mlh ORDER BY 1, 2"
    for station, time, *values in network.rows(sql):
        hours.setdefault((station, -(-time.timestamp() // 3600) * 3600), []).append(values)
    rows = network.rows(ROWS)
    assert [(station, time.timestamp()) for station, time, *_ in rows] == list(hours)
    for (*_, height, uncertainty, count, final), own in zip(rows, hours.values(), strict=True):
        usable = [
            (h, u)
            for h, u, flags, _ in own
            if h and not {"ambiguous", "instrument_alarm"} & {*flags}
        ]
        assert (count, final) == (len(usable), all(row[3] for row in own))
        if len(usable) * interval < 1800:
            assert height is uncertainty is None
        else:
            h, u = np.array(usable).T
            expected = np.median(h), np.sqrt(np.mean(u**2) + h.var())
            assert (height, uncertainty) == pytest.approx(expected, rel=1e-5)
    return rows


@pytest.fixture
def over_a_month_end(network):
    late = simulated(start="2024-06-30T21:30:00", hours=2.25, **SHORT)
    write_chm15k(late, network.inbox() / "a.nc")
    network.once()
    return network


def test_hours_follow_their_intervals(filled):
    rows = assert_follows_the_rule(filled)
    assert sum(row[2] is not None for row in rows) >= 3
    assert {row[-1] for row in rows} == {True, False}


def test_random_hours_follow_the_rule_and_an_upgrade_gives_the_same(over_a_month_end):
    network, random = over_a_month_end, np.random.default_rng(1)
    times = [time for (time,) in network.rows("SELECT time FROM mlh")]
    choices = [0, 0, 0, Flag.CLOUD, Flag.AMBIGUOUS, Flag.INSTRUMENT_ALARM]
    engine, seen = database.engine(network.url), set()
    (path,) = (schema.MIGRATIONS / "versions").glob("*_outputs.py")
    script = path.read_text().split('op.execute("""')[1].split('""")')[0]
    for _ in range(5):
        heights = np.where(random.random(27) < 0.2, np.nan, random.uniform(200, 2000, 27))
        network.rows(
            """UPDATE ceilonet_store.summary SET (mlh, mlh_uncertainty, mlh_flags) = (h, h / 9, f)
            FROM unnest(%s, %s, %s) AS new (t, h, f) WHERE time = t""",
            *(times, heights.tolist(), random.choice(choices, 27).tolist()),
        )
        with engine.begin() as connection:
            assert len(hourly.outdated(connection, 1, changes.ALWAYS))
            hourly.renew(connection, 1, changes.ALWAYS)
            assert not len(hourly.outdated(connection, 1, changes.ALWAYS))
        rows = assert_follows_the_rule(network)
        seen |= {row[4] for row in rows}
        network.rows("DROP TABLE ceilonet_store.hourly, ceilonet_store.realtime_file CASCADE")
        network.rows(script + ";" + schema.views_script())
        assert network.rows(ROWS) == rows
    assert {5, 6} <= seen


@pytest.mark.slow
def test_hours_are_reconciled_verified_and_dropped(over_a_month_end):
    network = over_a_month_end
    before = assert_follows_the_rule(network)
    assert [f"{row[1]:%d %H}" for row in before] == ["30 22", "30 23", "01 00"]
    span = "--from", "2024-06-30T21:00", "--to", "2024-06-30T22:40"
    network.command("exclude", "add", *span, "--reason", "hood")
    assert len(assert_follows_the_rule(network)) == 2
    network.command("exclude", "remove", 1)
    network.once()
    assert network.rows(ROWS) == before

    network.rows("UPDATE ceilonet_store.hourly SET mlh = 77 WHERE time = '2024-06-30 23:00Z'")
    found = network.command("verify", "--day", "2024-06-30", status=1).stdout
    assert "mlh_hourly  2024-06-30T23:00:00Z" in found
    network.configure(retrieval={"interval": 900})
    network.command("reprocess", "--day", "2024-06-30")
    assert max(row[4] for row in assert_follows_the_rule(network, 900)) <= 4
    network.command("verify", "--day", "2024-06-30")

    write_chm15k(simulated(start="2024-08-15T10:00:00", **SHORT), network.inbox() / "b.nc")
    network.once()
    network.configure(retention={"mlh": 2}).command("db", "prune")
    assert [row[1].month for row in network.rows(ROWS)] == [8]
    network.command("verify", "--day", "2024-06-30")  # The backscatter outlives its intervals.
