"""Estimates of a covariance or correlation matrix, and checks of a given one."""
