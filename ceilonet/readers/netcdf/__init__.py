"""NetCDF files: one module a format."""
