"""The likelihood of a linear mixed model, and its optimum."""
