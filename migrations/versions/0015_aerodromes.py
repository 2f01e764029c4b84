"""Reports gain numbers, aerodromes a report for each minute, and clouds the firmware's layers."""

from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE ceilonet_store.sky
            ADD ceiling real, ADD total_oktas integer, ADD bases real[], ADD oktas integer[];
        CREATE TABLE ceilonet_store.sky_minute (
            time timestamptz NOT NULL,
            name text NOT NULL,
            metar text NOT NULL,
            coverage real NOT NULL,
            basis bigint,
            ceiling real,
            total_oktas integer,
            bases real[],
            oktas integer[],
            speci boolean NOT NULL DEFAULT false,
            PRIMARY KEY (name, time));
        ALTER TABLE ceilonet_store.cloud ADD cbh_layers_firmware real[] NOT NULL DEFAULT '{}'
    """)
    # A station's job used to make its aerodrome's reports too, and those still have to be made.
    op.execute("""
        INSERT INTO ceilonet_store.pending (station_id, kind, block, first, last, ready_at)
        SELECT station_id, 'aerodrome', block, first - interval '29 min', last, ready_at
        FROM ceilonet_store.pending JOIN ceilonet_store.station ON id = station_id
        WHERE kind = 'sky' AND aerodrome IS NOT NULL
    """)
