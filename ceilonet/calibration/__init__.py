"""The calibration constant: one module a method, and the estimate over time."""
