"""The ends of logs are kept, to join records across files; photometer readings have a revision."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE ceilonet_store.file
            -- The bytes before the first whole record and after the last; NULL unless it is a log.
            ADD COLUMN head bytea,
            ADD COLUMN tail bytea,
            -- The rejections in those, by reason, while they have not been joined.
            ADD COLUMN head_rejected jsonb NOT NULL DEFAULT '{}',
            ADD COLUMN tail_rejected jsonb NOT NULL DEFAULT '{}',
            -- Of its profiles, those that end in a later file.
            ADD COLUMN joined integer NOT NULL DEFAULT 0;
        CREATE INDEX ON ceilonet_store.file (station_id, first_profile) WHERE head IS NOT NULL;
        ALTER TABLE ceilonet_store.photometry ADD COLUMN revision float8[] NOT NULL DEFAULT '{}';
    """)
