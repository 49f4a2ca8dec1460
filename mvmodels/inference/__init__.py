"""Null distributions, test statistics and the tests that need no fitted model."""
