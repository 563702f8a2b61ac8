"""The variables of results, and their labels."""
