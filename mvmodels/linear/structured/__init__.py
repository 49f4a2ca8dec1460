"""The linear model whose errors have a covariance within subjects, with or without gaps."""
