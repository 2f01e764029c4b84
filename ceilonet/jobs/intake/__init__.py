"""The jobs that read files and revise the profiles in use."""
