"""Products as files and pictures."""
