"""The passes over big arrays, as dask graphs. The only layer that knows of blocks.

NumPy input takes the same graphs, with views of the array for blocks.
"""
