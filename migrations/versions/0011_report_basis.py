"""A digest of what each METAR report was made from, so that the same one is not made twice."""

from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.execute("ALTER TABLE ceilonet_store.sky ADD basis bigint")
