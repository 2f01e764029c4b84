"""Commands on files, with no database."""
