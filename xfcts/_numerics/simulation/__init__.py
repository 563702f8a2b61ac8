"""Curves whose subspaces and memories are known."""
