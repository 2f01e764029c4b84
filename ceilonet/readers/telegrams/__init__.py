"""Loggers' files of text telegrams: one module a format."""
