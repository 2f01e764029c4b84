"""The execution of jobs: retries, local workers, Dask, and the processing of whole archives."""
