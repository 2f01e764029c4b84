"""The simulated ceilometers and their receivers."""
