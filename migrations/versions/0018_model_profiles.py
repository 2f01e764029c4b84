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
    op.execute("UPDATE ceilonet_store.file SET signature = '' WHERE format = 'Halo stare'")
