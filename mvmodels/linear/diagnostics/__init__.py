"""How well a linear model suits its data."""
