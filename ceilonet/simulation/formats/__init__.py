"""Writers of the instruments' native file formats."""
