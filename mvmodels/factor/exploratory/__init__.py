"""Exploratory factor analysis: extraction, fit, scores and the number of factors."""
