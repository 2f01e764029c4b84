from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import psycopg2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ceilonet.jobs.running.runner import ORDER
from ceilonet.model import flags
from ceilonet.model.configuration.station import Station
from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.model.lineage.precedence import without_outranked
from ceilonet.model.profiles import round_to_stored_bits
from ceilonet.simulation import CHM15K, CL31
from ceilonet.store import queue, stations
from ceilonet.store.lineage import deliveries
from ceilonet.store.lineage.records import Records
from ceilonet.store.measurements import profiles, samples
from ceilonet.store.server import database, partitions, schema
from tests.support import as_profiles, query, simulated

DESIGN = {
    "mlh": "station time height_m uncertainty_m wavelet_m peak_m flags final",
    "mlh_candidates": "station time method height_m quality",
    "cloud_base": "station time height_m sor_m firmware_m vertical_visibility_m flags",
    "backscatter": "station time height_m attenuated aerosol uncertainty flags",
    "aerosol_column": "station time aod aod_uncertainty integrated_backscatter flags",
    "calibration": "station valid_from constant uncertainty method accepted reason",
    "station_status": "station last_profile last_result state",
    "ingested_files": "station path profiles rejected state reason",
}
EVER = np.datetime64("2000-01-01", "s"), np.datetime64("2100-01-01", "s")


def store(engine, name, blocks):
    for block in blocks:
        partitions.ensure(engine, partitions.PROFILES, block.time)
    with engine.begin() as connection:
        key = stations.register(connection, name, Station(), 1800)
        changed = []
        for block in blocks:
            one = Delivery(0, "", "", False, False, *block.time[[0, -1]])
            records = Records(connection, key)
            records.put(
                replace(one, id=deliveries.save(connection, key, one)), [(block, block.ranks())]
            )
            changed.append(sum(len(stamps) for stamps, _ in records.added))
        return changed, profiles.load(connection, key, *EVER, depolarisation=True)


def same(found, expected):
    assert [block.setup for block in found] == [block.setup for block in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one.signal, round_to_stored_bits(other.signal))
        assert str(one.records.tolist()) == str(other.records.tolist())


def test_views_have_their_columns_each_with_a_unit(new_database):
    sql = """
        SELECT table_name, column_name, col_description(table_name::regclass, ordinal_position)
        FROM information_schema.columns WHERE table_schema = 'public'
    """
    columns = query(new_database(), sql)
    assert {(v, c) for v, names in DESIGN.items() for c in names.split()} <= {
        c[:2] for c in columns
    }
    assert [column for column in columns if "[" not in (column[2] or "")] == []


def test_flag_names_agree_with_the_code(new_database):
    url = new_database()
    for bits in (-1, *map(int, flags.Flag)):
        assert query(url, "SELECT ceilonet_store.flag_names(%s)", bits) == [(flags.names(bits),)]


def test_migrations_take_turns_and_a_newer_schema_is_refused(new_database):
    url = new_database("template0")
    with ThreadPoolExecutor(2) as pool:
        befores = [before for before, _ in pool.map(schema.upgrade, [database.engine(url)] * 2)]
    assert set(befores) == {None, schema.REVISIONS[-1]}
    query(url, "UPDATE ceilonet_store.alembic_version SET version_num = '9999'")
    with pytest.raises(schema.NewerSchemaError, match="upgrade ceilonet"):
        schema.upgrade(database.engine(url))


def test_first_schema_is_migrated_with_its_work_and_its_readers(new_database):
    engine = database.engine(url := new_database("template0"))
    with engine.begin() as connection:
        schema.migrate(connection, "0001")
        connection.exec_driver_sql("CREATE ROLE early LOGIN; GRANT SELECT ON mlh TO early")
    block = as_profiles(simulated(hours=0.2))
    partitions.ensure(engine, partitions.PROFILES, block.time)
    with engine.begin() as connection:
        key = stations.register(connection, "a", Station(), 1800)
        alter = "ALTER TABLE ceilonet_store.profile {} COLUMN delivery_id"
        connection.exec_driver_sql(alter.format("ADD") + " bigint")  # for today's writer alone
        profiles.add(connection, "profile", key, 0, block, block.ranks())
        connection.exec_driver_sql(alter.format("DROP"))
    query(
        url, "INSERT INTO ceilonet_store.pending VALUES (1, 'products', now(), now(), now(), now())"
    )
    assert schema.upgrade(engine) == ("0001", schema.REVISIONS[-1])
    same(store(engine, "a", [])[1], [block])
    assert query(url.replace("postgres@", "early@"), "SELECT pending FROM station_status") == [(1,)]
    with engine.begin() as connection:
        assert queue.stations_due(connection, {1: "any settings"}, []) == {1: False}


def test_profiles_come_back_whole_and_are_stored_once(new_database):
    url = new_database()
    block = as_profiles(simulated(start="2024-06-30T23:50:00", hours=0.5))
    block.records["alarms"][3] = "laser standby"
    block.records["cloud_layers_firmware"][4, :2] = 300, 900
    block = replace(
        block, setup=replace(block.setup, depolarisation=True), depolarisation=block.signal / 7
    )
    changed, found = store(database.engine(url), "x'; --", [block[:40], block[20:], block])
    assert changed == [40, 20, 0]
    same(found, [block])
    np.testing.assert_array_equal(
        found[0].depolarisation, round_to_stored_bits(block.depolarisation)
    )
    assert query(url, "SELECT count(DISTINCT tableoid) FROM ceilonet_store.profile") == [(2,)]


def test_one_rival_wins_whole_whichever_comes_first(new_database):
    engine = database.engine(new_database())
    rivals = [
        as_profiles(simulated(lidar, hours=0.2, seed=n))
        for n, lidar in enumerate((CHM15K, CHM15K, CL31))
    ]
    (winner,) = without_outranked([("", [block]) for block in rivals])
    assert len(winner) == 24
    same(store(engine, "a", rivals)[1], [winner])
    same(store(engine, "b", rivals[::-1])[1], [winner])


@given(arrays("f4", (3, 5), elements=st.floats(width=32) | st.integers(-40_000, 40_000)))
def test_packing_keeps_all_that_the_chain_uses(values):
    back = samples.unpack(samples.pack(values, 3), 5)
    np.testing.assert_array_equal(round_to_stored_bits(back), round_to_stored_bits(values))
    normal = (np.abs(values) > 1e-30) & (np.abs(values) < 1e30)
    np.testing.assert_allclose(back[normal], values[normal], rtol=2**-11)


def test_packing_halves_a_profile_and_keeps_counts_exactly():
    signal = simulated(hours=0.1).signal
    assert sum(map(len, samples.pack(signal, len(signal)))) < signal.nbytes / 2
    counts = np.array([[-32768, -1, 0, 4097, 32767]], "f4")
    np.testing.assert_array_equal(samples.unpack(samples.pack(counts, 1), 5), counts)


def test_live_products_and_reports_go_before_calibration_and_older_ones_after(new_database):
    schema.upgrade(engine := database.engine(new_database()))
    store(engine, "a", [block := as_profiles(simulated(CL31, hours=0.1))])
    now, before = block.time[-1], block.time[-1] - 12 * 3600
    work = [("calibration", now), *product(("sky", "products"), (before, now))]
    with engine.begin() as connection:
        profiles.update_newest(
            connection, key := stations.register(connection, "a", Station(), 1800)
        )
        queue.add(connection, key, [queue.Span(kind, t, t, t, t) for kind, t in work], None)
        order = []
        while due := queue.next_due(connection, key, "", False, **ORDER):
            live = queue.stations_due(connection, {key: ""}, ORDER["live"])[key]
            order.append((queue.pop(connection, key, due[0]).kind, due[0].last, live))
    assert order == [
        ("products", now, True),
        ("sky", now, True),
        ("calibration", now, False),
        ("products", before, False),
        ("sky", before, False),
    ]


def test_reader_sees_the_views_and_nothing_else(network):
    network.command("db", "grant", 'night "shift"')
    url = network.url.replace("postgres@", "night%20%22shift%22@")
    for view in DESIGN:
        assert query(url, f"SELECT * FROM {view}") == []
    for sql in (
        "SELECT * FROM ceilonet_store.profile",
        "DELETE FROM provenance",
        "CREATE TABLE t ()",
    ):
        with pytest.raises(psycopg2.errors.InsufficientPrivilege):
            query(url, sql)


def test_connections_that_ended_while_idle_are_replaced_unnoticed(new_database):
    engine = database.engine(url := new_database())

    def sessions():
        with engine.connect() as one, engine.connect() as other:
            return {database.run(c, "SELECT pg_backend_pid()").scalar() for c in (one, other)}

    ended = sessions()
    sql = "SELECT pg_terminate_backend(pid, 10000) FROM unnest(%s) AS pid"
    assert query(url, sql, list(ended)) == [(True,), (True,)]
    assert not ended & sessions()
