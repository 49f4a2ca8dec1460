"""Discriminant analysis, naive Bayes and logistic regression."""

__all__: list[str] = []
