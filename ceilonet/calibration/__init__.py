"""The methods that measure the calibration constant, and its estimate over time."""
