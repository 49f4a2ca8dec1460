"""Null distributions, the four multivariate statistics, and adjustment of p-values."""
