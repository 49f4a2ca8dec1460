"""Least squares from the triangular factor of a design."""
