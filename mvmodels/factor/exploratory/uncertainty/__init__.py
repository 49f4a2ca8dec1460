"""How far the estimates of a factor analysis can be trusted."""
