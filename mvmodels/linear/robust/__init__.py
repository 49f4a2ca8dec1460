"""Covariances and tests that do not assume equal spreads, or independence within clusters."""
