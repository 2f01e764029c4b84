"""The commands that plot, export and validate the products."""
