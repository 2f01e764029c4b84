"""The mixing layer height gains its percentiles, and its provenance names the network's model."""

from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    # The candidates in the evidence were copies of those in the summary, which stay.
    op.execute("""
        ALTER TABLE ceilonet_store.summary
            ADD mlh_lower real NOT NULL DEFAULT 'NaN', ADD mlh_upper real NOT NULL DEFAULT 'NaN';
        ALTER TABLE ceilonet_store.provenance ADD mlh_model text;
        DROP VIEW IF EXISTS ceilonet_read.evidence;
        ALTER TABLE ceilonet_store.evidence
            DROP wavelet, DROP wavelet_quality, DROP peak, DROP peak_quality
    """)
