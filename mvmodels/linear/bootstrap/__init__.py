"""The bootstrap of a linear model's coefficients."""
