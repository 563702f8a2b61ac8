"""The calls on curves and on their projection."""
