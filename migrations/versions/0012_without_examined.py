"""A day is no longer queued for profiles that do not count yet, so nothing needs its digest."""

from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.execute("ALTER TABLE ceilonet_store.station DROP examined")
