"""Benchmarks against R and statsmodels. Run them with `python -m tests.benchmarks`."""
