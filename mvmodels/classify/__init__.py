"""Discriminant analysis, naive Bayes and logistic regression."""

from mvmodels.classify.bayes import NaiveBayes, naive_bayes
from mvmodels.classify.discriminant import LDA, QDA, lda, qda
from mvmodels.classify.logistic import Logit, logit

__all__ = ["LDA", "QDA", "Logit", "NaiveBayes", "lda", "logit", "naive_bayes", "qda"]
