"""Readers that turn files into profiles. The format of a file is recognised from its content."""
