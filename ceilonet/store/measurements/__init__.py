"""Storage of the measurements: the profiles and the ancillary data."""
