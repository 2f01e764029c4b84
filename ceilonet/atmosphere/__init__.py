"""Molecular scattering, absorption by water vapour, and the position of the sun."""
