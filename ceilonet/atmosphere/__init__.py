"""The air that the beam crosses, and the sun above it."""
