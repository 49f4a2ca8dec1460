"""Factor analysis, principal components, and the correlations of two sets of variables."""
