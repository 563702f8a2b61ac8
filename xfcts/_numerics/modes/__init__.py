"""Principal components, and other directions in the space of curves."""
