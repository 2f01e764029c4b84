"""Daily observations of an instrument's overlap and background, and the corrections from them."""
