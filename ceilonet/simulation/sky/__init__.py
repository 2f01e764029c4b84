"""The simulated atmosphere: sun, gases, aerosol, cloud and rain."""
