"""Readers of logs of text telegrams, with one module for each format."""
