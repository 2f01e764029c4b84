"""Where and how jobs run: the runner, local workers, Dask, and whole archives."""
