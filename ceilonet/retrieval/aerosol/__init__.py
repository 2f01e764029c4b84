"""Particle backscatter, and the layers of aerosol."""
