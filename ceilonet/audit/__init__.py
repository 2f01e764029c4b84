"""Checks of a network: its problems, its monthly availability, and the verification of results."""
