"""Cloud, precipitation and visibility in each profile, and the sky condition."""
