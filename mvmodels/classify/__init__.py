"""Discriminant analysis, naive Bayes and logistic regression."""
