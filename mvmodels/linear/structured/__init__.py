"""The linear model whose errors are correlated within subjects, who may have missing values."""
