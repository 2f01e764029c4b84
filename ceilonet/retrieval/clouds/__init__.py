"""Cloud, precipitation and visibility in each profile, and the METAR groups."""
