"""The products as NetCDF, CSV, Parquet and BUFR files, and as pictures."""
