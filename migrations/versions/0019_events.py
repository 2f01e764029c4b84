"""Intervals gain the grades of their weather and their plumes; events and the outbox get tables."""

from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    plume = [
        "base",
        "top",
        "lowest",
        "highest",
        "peak",
        "peak_uncertainty",
        "integral",
        "depolarisation",
    ]
    columns = [
        *(
            f"{name} real NOT NULL DEFAULT 'NaN'"
            for name in ("ceiling", "plume_reach", "plume_limit")
        ),
        *(f"{name}_grade integer NOT NULL DEFAULT 0" for name in ("ceiling", "fog")),
        *(f"plume_{n} integer[] NOT NULL DEFAULT '{{}}'" for n in ("grade", "tracked", "grounded")),
        *(f"plume_{name} real[] NOT NULL DEFAULT '{{}}'" for name in plume),
    ]
    op.execute(f"ALTER TABLE ceilonet_store.summary ADD {', ADD '.join(columns)}")
    op.execute("""
        ALTER TABLE ceilonet_store.provenance
            ADD background_mass_factor real, ADD background_mass_uncertainty real;
        CREATE TABLE ceilonet_store.event (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            station_id integer NOT NULL REFERENCES ceilonet_store.station,
            kind text NOT NULL,
            since timestamptz NOT NULL,
            time timestamptz NOT NULL,
            ending text,
            base double precision,
            top double precision,
            latest_base double precision,
            latest_top double precision,
            altitude double precision,
            peak_time timestamptz,
            peak_backscatter double precision,
            optical_depth double precision,
            depolarisation double precision,
            aerosol_type text,
            peak_mass double precision,
            peak_mass_uncertainty double precision,
            announced text,
            CHECK (time > since),
            CHECK (ending IN ('ended', 'unseen', 'merged')));
        CREATE INDEX event_station_id_time ON ceilonet_store.event (station_id, time);
        CREATE INDEX event_since ON ceilonet_store.event (since);
        CREATE INDEX event_station_id ON ceilonet_store.event (station_id) WHERE ending IS NULL;
        CREATE TABLE ceilonet_store.receiver (
            id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            place text NOT NULL,
            address text NOT NULL,
            kinds text[] NOT NULL,
            station_ids integer[] NOT NULL,
            network_ids integer[] NOT NULL,
            attempts integer NOT NULL DEFAULT 0,
            not_before timestamptz,
            error text);
        CREATE TABLE ceilonet_store.notice (
            id bigint GENERATED ALWAYS AS IDENTITY,
            receiver_id integer NOT NULL REFERENCES ceilonet_store.receiver ON DELETE CASCADE,
            body jsonb NOT NULL,
            created_at timestamptz NOT NULL DEFAULT now(),
            PRIMARY KEY (receiver_id, id));
        CREATE TABLE ceilonet_store.announced (
            name text,
            kind text,
            value text NOT NULL,
            PRIMARY KEY (name, kind))
    """)
