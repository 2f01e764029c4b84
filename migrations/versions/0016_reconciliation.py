"""Results record their inputs, ancillary files become deliveries, and changes are announced."""

from alembic import op

revision = "0016"
down_revision = "0015"

ANCILLARY = {
    "sounding": "'IGRA2', 'Wyoming'",
    "photometry": "'AERONET'",
    "stare": "'Halo stare'",
    "heat_flux": "'heat flux'",
}


def upgrade() -> None:
    for table in ("cloud", "summary", "backscatter", "evidence"):
        op.execute(f"ALTER TABLE ceilonet_store.{table} ADD basis bigint")
    op.execute("""
        ALTER TABLE ceilonet_store.station ADD dropped_before timestamptz;
        ALTER TABLE ceilonet_store.delivery ADD content bigint,
            ADD ancillary boolean NOT NULL DEFAULT false,
            ADD dropped boolean NOT NULL DEFAULT false;
        ALTER TABLE ceilonet_store.exclusion ADD earlier_paths text[] NOT NULL DEFAULT '{}';
        ALTER TABLE ceilonet_store.calibration ADD withdrawn boolean NOT NULL DEFAULT false;
        CREATE TABLE ceilonet_store.calibration_day (
            station_id integer NOT NULL REFERENCES ceilonet_store.station,
            time timestamptz NOT NULL,
            basis bigint NOT NULL,
            PRIMARY KEY (station_id, time));

        ALTER TABLE ceilonet_store.made_with ADD kind text NOT NULL DEFAULT 'products',
            DROP CONSTRAINT made_with_pkey, ADD PRIMARY KEY (station_id, kind, digest);
        ALTER TABLE ceilonet_store.made_with ALTER kind DROP DEFAULT;
        UPDATE ceilonet_store.made_with SET times = (
            SELECT range_agg(tstzrange(lower(r), upper(r), '(]')) FROM unnest(times) AS r)
        WHERE NOT isempty(times);
        INSERT INTO ceilonet_store.made_with (station_id, kind, digest, times)
        SELECT station_id, 'calibration', digest, times FROM ceilonet_store.made_with
    """)
    # Retention has dropped the profiles of each month that has results but no profiles.
    op.execute("""
        UPDATE ceilonet_store.station s SET dropped_before = (
            SELECT max(month) + interval '1 month' FROM generate_series(
                (SELECT date_trunc('month', least(
                    (SELECT min(time) FROM ceilonet_store.summary WHERE station_id = s.id),
                    (SELECT min(time) FROM ceilonet_store.cloud WHERE station_id = s.id),
                    (SELECT min(time) FROM ceilonet_store.backscatter WHERE station_id = s.id),
                    (SELECT min(valid_from) FROM ceilonet_store.calibration
                        WHERE station_id = s.id AND method <> 'manual')))),
                s.last_result, '1 month') AS month
            WHERE NOT EXISTS (SELECT FROM ceilonet_store.profile WHERE station_id = s.id
                    AND time >= month AND time < month + interval '1 month')
                AND (NOT EXISTS (SELECT FROM ceilonet_store.profile
                        WHERE station_id = s.id AND time < month)
                    OR EXISTS (SELECT FROM ceilonet_store.summary WHERE station_id = s.id
                        AND time > month + interval '1 hour'
                        AND time < month + interval '1 month')))
    """)
    # Each ancillary record goes to the last file that was read for its time. A stare's half hour
    # has its time at the middle, which can lie outside the file.
    for table, formats in ANCILLARY.items():
        margin = f"interval '{15 * (table == 'stare')} min'"
        op.execute(f"""
            ALTER TABLE ceilonet_store.{table} ADD delivery_id bigint NOT NULL DEFAULT 0,
                ADD used boolean NOT NULL DEFAULT true, DROP CONSTRAINT {table}_pkey,
                ADD PRIMARY KEY (station_id, time, delivery_id);
            ALTER TABLE ceilonet_store.{table}
                ALTER delivery_id DROP DEFAULT, ALTER used DROP DEFAULT;
            WITH new AS (
                INSERT INTO ceilonet_store.delivery
                    (station_id, path, clocks, local, closed, first, last, ancillary)
                SELECT station_id, path, '', false, false,
                    first_profile - {margin}, last_profile + {margin}, true
                FROM ceilonet_store.file WHERE format IN ({formats}) AND first_profile IS NOT NULL
                ORDER BY read_at RETURNING *),
            owner AS (
                SELECT r.station_id, r.time, max(new.id) AS id FROM new
                JOIN ceilonet_store.{table} r
                    ON r.station_id = new.station_id AND r.time BETWEEN new.first AND new.last
                GROUP BY 1, 2)
            UPDATE ceilonet_store.{table} r SET delivery_id = owner.id FROM owner
            WHERE (r.station_id, r.time) = (owner.station_id, owner.time);
            UPDATE ceilonet_store.file SET unclaimed = false
            WHERE unclaimed AND format IN ({formats})
        """)
    op.execute("""
        CREATE TABLE ceilonet_store.change (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            revision bigint,
            name text NOT NULL,
            product text NOT NULL,
            first timestamptz NOT NULL,
            last timestamptz NOT NULL,
            changed_at timestamptz NOT NULL DEFAULT now());
        CREATE UNIQUE INDEX ON ceilonet_store.change (revision) WHERE revision IS NOT NULL;
        -- The results that already exist are the feed's first changes.
        INSERT INTO ceilonet_store.change (revision, name, product, first, last)
        SELECT row_number() OVER (ORDER BY name, product), name, product,
            '1900-01-01 00:00Z', '2200-01-01 00:00Z'
        FROM (SELECT name FROM ceilonet_store.station UNION SELECT name FROM ceilonet_store.sky) s,
            unnest(ARRAY['mlh', 'mlh_candidates', 'elevated_layers', 'aerosol_column', 'cloud_base',
                'backscatter', 'housekeeping', 'sky_condition', 'current_sky', 'calibration',
                'calibration_in_force', 'corrections', 'soundings', 'photometry',
                'reference_heights', 'mlh_hourly']) AS product;
        CREATE FUNCTION ceilonet_store.number_change() RETURNS trigger
        LANGUAGE plpgsql SET enable_seqscan = off AS $$
        BEGIN
            PERFORM pg_advisory_xact_lock(x'63650005'::integer, 0);
            UPDATE ceilonet_store.change SET revision = 1 + coalesce(
                (SELECT max(revision) FROM ceilonet_store.change WHERE revision IS NOT NULL), 0)
            WHERE id = NEW.id;
            RETURN NULL;
        END $$;
        CREATE CONSTRAINT TRIGGER number AFTER INSERT ON ceilonet_store.change
        INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ceilonet_store.number_change()
    """)
