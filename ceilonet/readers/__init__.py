"""Bytes to profiles. A file's format is recognised from its content."""
