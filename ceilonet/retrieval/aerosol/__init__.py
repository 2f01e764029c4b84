"""The retrievals of particle backscatter, aerosol layers and target classes."""
