"""The boundary with dask: how work is cut up, and how an input's blocks are reached."""
