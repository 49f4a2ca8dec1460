"""Missing values: their patterns, their multiple imputation, and the pooling of fits."""
