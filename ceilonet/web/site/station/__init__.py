"""The station page, and the data that its scripts draw."""
