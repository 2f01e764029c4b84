"""Commands that draw, export and score the results."""
