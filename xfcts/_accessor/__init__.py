"""The `.fcts` accessors: signatures and docstrings, with no arithmetic and no state."""
