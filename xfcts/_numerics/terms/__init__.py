"""Deterministic terms in time: polynomials, seasons and regressors."""
