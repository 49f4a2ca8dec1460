"""Exploratory pictures of multivariate data."""
