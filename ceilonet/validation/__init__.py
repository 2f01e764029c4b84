"""The comparison of the products with independent reference instruments."""
