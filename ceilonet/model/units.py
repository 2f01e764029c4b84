"""Conversions to SI units, and the constants that several modules need."""

HOUR = 3600  # Length of an hour, s.
DAY = 24 * HOUR
FOOT = 0.3048  # Length of a foot, m.
ZERO_CELSIUS = 273.15  # Temperature of 0 °C, K.
GRAVITY = 9.80665  # Standard acceleration of gravity, m s-2.
DRY_AIR_CONSTANT = 287.053  # Specific gas constant of dry air, J kg-1 K-1.
STD_PER_MAD = 1.4826  # Standard deviation over median absolute deviation of a normal distribution.
