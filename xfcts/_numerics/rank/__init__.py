"""The number of nonstationary directions: its tests and their null distributions."""
