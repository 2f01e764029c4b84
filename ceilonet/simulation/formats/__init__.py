"""Writers of the native files."""
