"""Hourly mixing layer heights are stored, and so is a record of the real-time files."""

from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    # 192 is the sum of the flags ambiguous and instrument_alarm.
    op.execute("""
        CREATE TABLE ceilonet_store.realtime_file (
            station_id integer NOT NULL REFERENCES ceilonet_store.station,
            time timestamptz NOT NULL, format text NOT NULL, name text NOT NULL,
            digest bigint, updates integer NOT NULL,
            PRIMARY KEY (station_id, time, format));
        CREATE TABLE ceilonet_store.hourly (
            time timestamptz NOT NULL, station_id integer NOT NULL, intervals integer NOT NULL,
            mlh real, mlh_uncertainty real,
            first timestamptz NOT NULL, final_at timestamptz NOT NULL,
            PRIMARY KEY (station_id, time)) PARTITION BY RANGE (time);
        CREATE INDEX ON ceilonet_store.hourly (time);
        CREATE TEMPORARY TABLE hours ON COMMIT DROP AS
        WITH lengths AS MATERIALIZED (
            SELECT id AS provenance_id, (settings ->> 'interval')::integer AS length
            FROM ceilonet_store.provenance)
        SELECT date_bin('1 h', time - interval '1 s', 'epoch') + interval '1 h' AS hour, station_id,
            count(h) AS intervals, sum(length) FILTER (WHERE h IS NOT NULL) >= 1800 AS enough,
            percentile_cont(0.5) WITHIN GROUP (ORDER BY h) AS median,
            sqrt(avg(u * u ORDER BY time) + var_pop(h ORDER BY time)) AS uncertainty,
            min(time) AS first, max(final_at) AS final_at
        FROM ceilonet_store.summary JOIN lengths USING (provenance_id) LEFT JOIN LATERAL (
            SELECT mlh::float8, mlh_uncertainty::float8 WHERE mlh <> 'NaN' AND mlh_flags & 192 = 0
        ) AS used (h, u) ON true
        GROUP BY 1, 2;
        DO $$
        DECLARE month timestamptz;
        BEGIN
            FOR month IN SELECT DISTINCT date_trunc('month', hour) FROM hours LOOP
                EXECUTE 'CREATE TABLE ceilonet_store.hourly_' || to_char(month, 'YYYY_MM')
                    || ' PARTITION OF ceilonet_store.hourly FOR VALUES FROM ('
                    || quote_literal(month) || ') TO ('
                    || quote_literal(month + interval '1 month') || ')';
            END LOOP;
        END $$;
        INSERT INTO ceilonet_store.hourly
        SELECT hour, station_id, intervals, CASE WHEN enough THEN median END,
            CASE WHEN enough THEN uncertainty END, first, final_at
        FROM hours ORDER BY 1, 2
    """)
