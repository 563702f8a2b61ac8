"""The public calls, each from its arguments to its variables."""
