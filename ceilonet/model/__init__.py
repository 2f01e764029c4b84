"""The data types that all packages share: profiles, products, flags, instruments and settings."""
