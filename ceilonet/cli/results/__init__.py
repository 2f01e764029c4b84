"""The commands that plot, export, report and validate the results, and that train on them."""
