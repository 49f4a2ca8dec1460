"""Multivariate linear models, and what an analyst does after fitting one."""
