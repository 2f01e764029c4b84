"""Stations gain attributes, their wear and a tally of their hours; inboxes gain unclaimed files."""

from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE ceilonet_store.station ADD attributes jsonb NOT NULL DEFAULT '{}',
            ADD window_percent real, ADD window_days real,
            ADD laser_percent real, ADD laser_days real,
            ADD lasting_warnings text[] NOT NULL DEFAULT '{}',
            ADD dismissed text[] NOT NULL DEFAULT '{}',
            ADD recent_usable real NOT NULL DEFAULT 0, ADD recent_rejected real NOT NULL DEFAULT 0,
            ADD rejected_in text, ADD rejected_for text;
        ALTER TABLE ceilonet_store.file ADD dismissed boolean NOT NULL DEFAULT false;
        CREATE TABLE ceilonet_store.unclaimed (
            path text PRIMARY KEY,
            inbox text NOT NULL,
            reason text NOT NULL,
            found_at timestamptz NOT NULL DEFAULT now(),
            dismissed boolean NOT NULL DEFAULT false);
        CREATE TABLE ceilonet_store.hour (
            station_id integer NOT NULL REFERENCES ceilonet_store.station,
            time timestamptz NOT NULL,
            first timestamptz,
            last timestamptz,
            received real,
            valid real,
            window_percent real,
            laser_percent real,
            noise real,
            constant double precision,
            warnings text[],
            delays real[] NOT NULL DEFAULT '{}',
            awaited timestamptz[] NOT NULL DEFAULT '{}',
            PRIMARY KEY (station_id, time)) WITH (fillfactor = 80)
    """)
    # Existing hours are counted in whole intervals, since reading every profile would take hours.
    # The flags 128 and 1024 are instrument_alarm and no_signal.
    op.execute("""
        INSERT INTO ceilonet_store.hour (station_id, time, first, last, received, valid, constant)
        SELECT station_id, date_bin('1 h', time - interval '1 s', 'epoch') + interval '1 h',
            min(time - (seconds - 1) * interval '1 s'), max(time), least(sum(seconds), 3600),
            least(sum(seconds * (mlh_flags & faults = 0)::integer), 3600),
            avg(constant)
        FROM ceilonet_store.summary JOIN (
            SELECT id, constant, (settings ->> 'interval')::integer AS seconds,
                CASE WHEN strpos(setup, '"ranges": []') > 0 THEN 128 ELSE 1152 END AS faults
            FROM ceilonet_store.provenance OFFSET 0) AS source ON id = provenance_id
        GROUP BY 1, 2
    """)
