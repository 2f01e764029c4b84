"""Queries on the views, for the site, the API and the commands."""
