"""Our models as scikit-learn's estimators."""
