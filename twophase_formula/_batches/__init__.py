"""Long jobs in batches: on threads, processes or a Dask cluster, with progress and checkpoints."""
