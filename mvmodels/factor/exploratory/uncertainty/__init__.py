"""Standard errors and the bootstrap of a factor analysis."""
