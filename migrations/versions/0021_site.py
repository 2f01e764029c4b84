"""Only views change: the site reads the soundings and each station's `stale_after`."""

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    pass
