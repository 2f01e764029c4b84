"""Readers of NetCDF files, with one module for each format."""
