"""Covariances that do not assume equal variances, or independence within clusters."""
