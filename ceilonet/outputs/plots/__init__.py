"""Pictures."""

#: A picture has room for no more intervals than this.
MOST_COLUMNS = 3000
