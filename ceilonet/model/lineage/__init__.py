"""The rules that say from which files and inputs each result comes."""
