"""The curves' argument: the weights of its points, and functions on it."""
