"""Storage of the calibration constants and the corrections."""
