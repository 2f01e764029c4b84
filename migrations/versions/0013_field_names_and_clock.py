"""Stored evidence names its fields, and retention remembers the last plausible clock reading."""

from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    # Every earlier release stored the first `fields` of these. A constant default rewrites no row.
    names = "fall fall_noise slow_fall slow_noise deviation signal depolarisation_step broad_fall"
    op.execute(f"""
        ALTER TABLE ceilonet_store.evidence ADD field_names text NOT NULL DEFAULT '{names}';
        ALTER TABLE ceilonet_store.retention ADD trusted_clock timestamptz
    """)
    # The clock may be wrong at this very start, so the first reading to trust is a stored time.
    op.execute("""
        UPDATE ceilonet_store.retention
        SET trusted_clock = greatest(since, (SELECT max(last_profile) FROM ceilonet_store.station))
    """)
