"""Rotations of a matrix of loadings."""
