"""What everything else speaks of: profiles, products, flags, instruments and settings."""
