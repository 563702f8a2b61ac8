"""Forecasts from a few models of the scores. Their past errors give the weights and the bands."""
