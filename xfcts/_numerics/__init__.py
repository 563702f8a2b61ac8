"""NumPy and SciPy on small arrays, one statistical idea a file.

Arrays are stacks. The first axis runs over panels, and time or the grid points run along the last:
scores are (panel, mode, time) and functions are (panel, mode, point).
"""
