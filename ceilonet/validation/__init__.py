"""Products measured against independent references."""
