"""Repeated measures: linear mixed models and the within estimator."""
