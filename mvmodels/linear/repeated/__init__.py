"""Repeated measures as a multivariate model, in which each occasion is a response."""
