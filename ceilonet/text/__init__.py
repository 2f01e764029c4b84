"""Decoding and parsing of text files and tables, as editors and spreadsheets save them."""
