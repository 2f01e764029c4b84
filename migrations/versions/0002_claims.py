"""Pending work can name the settings that it is to be done with."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute("ALTER TABLE ceilonet_store.pending ADD COLUMN claim text")
