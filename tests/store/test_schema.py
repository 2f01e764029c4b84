"""The migrations add up to the declared schema, and stored rows outlive changes to the code."""

import hashlib

import numpy as np
import pytest
import xarray as xr

from ceilonet.config.keys import Retention
from ceilonet.simulation import write_chm15k
from ceilonet.store.products import results
from ceilonet.store.server import database, schema, tables
from tests.support import query, simulated

EVER = np.datetime64("2000-01-01", "s"), np.datetime64("2100-01-01", "s")
OURS = """
    JOIN pg_namespace n ON n.oid = c.relnamespace
    AND nspname IN ('ceilonet_store', 'ceilonet_read', 'public') AND relname !~ 'alembic_version'
"""
# Records and results are written with all columns, so a default there only fills older rows.
CATALOGUE = {
    "columns": f"""
        SELECT nspname, relname, attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
            CASE WHEN relkind <> 'p' THEN pg_get_expr(adbin, adrelid) END
        FROM pg_class c {OURS} JOIN pg_attribute ON attrelid = c.oid
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        WHERE relkind IN ('r', 'p', 'v') AND attnum > 0 AND NOT attisdropped""",
    "constraints": f"""
        SELECT relname, pg_get_constraintdef(k.oid) FROM pg_class c {OURS}
        JOIN pg_constraint k ON conrelid = c.oid WHERE contype <> 't'""",
    "indexes": f"""
        SELECT relname, indisunique, split_part(pg_get_indexdef(indexrelid), ' USING ', 2)
        FROM pg_class c {OURS} JOIN pg_index ON indrelid = c.oid""",
    "partitioning": f"SELECT relname, pg_get_partkeydef(c.oid) FROM pg_class c {OURS} "
    "WHERE relkind = 'p'",
    "views": f"SELECT relname, pg_get_viewdef(c.oid) FROM pg_class c {OURS} "
    "WHERE nspname = 'public'",
}


def test_migrations_add_up_to_the_declaration(new_database):
    migrated, declared = new_database(), new_database("template0")
    function = "SELECT pg_get_functiondef('ceilonet_store.stretch'::regproc)"
    query(
        declared,
        """CREATE SCHEMA ceilonet_store; CREATE SCHEMA ceilonet_read;
        CREATE TABLE ceilonet_store.alembic_version ();"""
        + query(migrated, function)[0][0],
    )
    with database.engine(declared).begin() as connection:
        tables.metadata.create_all(connection)
        database.run_script(connection, schema.views_script())
    for part, sql in CATALOGUE.items():
        expected = set(query(declared, sql))
        assert len(expected) >= 6, part
        assert set(query(migrated, sql)) == expected, part


def test_changed_views_come_with_a_new_revision():
    """Views are applied after a migration, so a change needs one, even if it is empty."""
    digest = hashlib.sha256(schema.views_script().encode()).hexdigest()[:12]
    assert (schema.REVISIONS[-1], digest) == ("0021", "ffa298af1356")


def test_records_have_the_same_column_order_in_use_and_in_reserve(new_database):
    sql = """SELECT array_agg(attname::text ORDER BY attnum) FROM pg_attribute WHERE attnum > 0
        AND NOT attisdropped AND attrelid = %s::regclass"""
    url = new_database()
    assert query(url, sql, "ceilonet_store.profile") == query(url, sql, "ceilonet_store.reserve")


def test_every_retention_key_has_tables():
    assert set(tables.info("retention").values()) == set(Retention.model_fields)


def test_upgrade_restores_a_view_and_keeps_what_users_built_on_it(network):
    network.rows("""
        CREATE VIEW mine AS SELECT station, levels FROM soundings;
        DROP VIEW photometry""")
    network.command("db", "upgrade")
    assert network.rows("TABLE mine") == network.rows("TABLE photometry") == []


@pytest.fixture
def processed(network):
    write_chm15k(simulated(weather="cumulus", hours=0.5), network.inbox() / "a.nc")
    network.once()
    return network


def test_rows_that_are_older_than_a_product_export_it_as_missing(processed, tmp_path):
    # Rows without target classes are also older than the background's own mass factor.
    processed.rows("UPDATE ceilonet_store.provenance SET background_mass_factor = NULL")
    processed.command("export", "-o", tmp_path / "before.nc")
    added = {
        "summary": ["aod_uncertainty", "profiles", "mlh_peak_candidates", "mlh_peak_class"],
        "cloud": ["clear_height", "cbh_layers"],
        "backscatter": ["signal_to_noise", "target_class"],
    }
    for table, names in added.items():
        for name in names:
            processed.rows(f"""
                ALTER TABLE ceilonet_store.{table} ALTER {name} DROP NOT NULL;
                UPDATE ceilonet_store.{table} SET {name} = NULL""")
    processed.command("export", "-o", tmp_path / "after.nc")
    before, after = (xr.load_dataset(tmp_path / name) for name in ("before.nc", "after.nc"))
    for name in ("mlh_peak_candidates", "clear_height", "signal_to_noise"):
        assert before[name].notnull().any()
        assert after[name].isnull().all()
    names = [name for names in added.values() for name in names]
    xr.testing.assert_identical(after.drop_vars(names), before.drop_vars(names))


def test_evidence_is_read_by_name_whatever_order_it_was_stored_in(processed):
    def load():
        with database.engine(processed.url).connect() as connection:
            return results.load_evidence(connection, 1, EVER)[0]

    before, sql = load(), "SELECT time, levels, field_names FROM ceilonet_store.evidence"
    for time, levels, names in processed.rows(sql)[::2]:
        names = names.split()
        reordered = np.frombuffer(levels, "<f2").reshape(-1, len(names))[
            :, [*range(len(names))[::-1], 0]
        ]
        processed.rows(
            """UPDATE ceilonet_store.evidence SET (levels, fields, field_names) = (%s, %s, %s)
            WHERE time = %s""",
            *(reordered.tobytes(), len(names) + 1, " ".join([*names[::-1], "retired"]), time),
        )
    assert np.isfinite(before.backscatter).any(axis=1).tolist() == [True] * 6
    np.testing.assert_equal(vars(load()), vars(before))


def test_job_of_an_unknown_kind_is_parked_and_other_work_goes_on(processed):
    processed.rows("""
        INSERT INTO ceilonet_store.pending (station_id, kind, block, first, last, ready_at)
        VALUES (1, 'from_the_future', now(), now(), now(), now())""")
    write_chm15k(simulated(start="2024-06-15T12:00:00", hours=0.5), processed.inbox() / "b.nc")
    assert processed.once(status=1).stderr.count("span parked") == 1
    assert processed.value("SELECT count(*) FROM mlh") == 12
    ((parked, problems),) = processed.rows("SELECT parked, problems FROM station_status")
    assert parked == 1
    assert "no job of the kind 'from_the_future'" in problems[0]
