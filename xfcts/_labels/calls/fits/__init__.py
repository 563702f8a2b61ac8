"""The calls on a fit."""
