"""The memory of single series."""
