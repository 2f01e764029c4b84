"""The products as NetCDF files, CSV files and pictures."""
