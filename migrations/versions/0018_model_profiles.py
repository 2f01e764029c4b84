"""Weather models' profiles are stored, and the provenance names the model that was used."""

from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE ceilonet_store.model_profile (
            station_id integer NOT NULL REFERENCES ceilonet_store.station,
            time timestamptz NOT NULL,
            delivery_id bigint NOT NULL,
            used boolean NOT NULL,
            levels bytea NOT NULL,
            model text NOT NULL,
            latitude real,
            longitude real,
            ground real,
            lead real,
            boundary_layer real,
            PRIMARY KEY (station_id, time, delivery_id));
        ALTER TABLE ceilonet_store.provenance ADD weather_model text
    """)
    # Earlier releases gave a Doppler lidar heights in fog and snow, so its stares are read again.
    # Their deliveries are narrowed to their records, so that the new reading replaces them.
    op.execute("""
        UPDATE ceilonet_store.file SET signature = '' WHERE format = 'Halo stare';
        UPDATE ceilonet_store.delivery d SET (first, last) = (own.first, own.last) FROM (
            SELECT delivery_id, min(time) AS first, max(time) AS last
            FROM ceilonet_store.stare GROUP BY 1) AS own
        WHERE d.id = own.delivery_id
    """)
