"""The calls that work series by series along time."""
