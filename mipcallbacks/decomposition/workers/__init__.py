"""Where the subproblems are solved: here, on threads, or on a Dask cluster."""
