"""Find the dimensions and weights, check the input, and name and describe the results."""
