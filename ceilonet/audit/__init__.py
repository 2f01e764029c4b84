"""Checks of the stored results: which of them are out of date, and whether they can be repeated."""
