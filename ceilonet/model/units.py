"""Other units in SI, and constants of nature that several modules need."""

HOUR = 3600  # s
DAY = 24 * HOUR
FOOT = 0.3048  # m
ZERO_CELSIUS = 273.15  # K
GRAVITY = 9.80665  # m/s2
DRY_AIR_CONSTANT = 287.053  # J/(kg K)
