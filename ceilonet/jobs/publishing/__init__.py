"""The jobs that make reports and files from the stored products."""
