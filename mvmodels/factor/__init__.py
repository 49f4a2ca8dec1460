"""Factor analysis, principal components, and the correlations of two sets of variables."""

from mvmodels.factor.canonical import CanCor, cancor
from mvmodels.factor.choice import choose_n_factors
from mvmodels.factor.components import PCA, pca
from mvmodels.factor.model import FactorAnalysis, factanal
from mvmodels.inference.correlation import cor_test
from mvmodels.inference.covariance_check import check_covariance
from mvmodels.inference.cross_correlation import cross_cor_test

__all__ = [
    "PCA",
    "CanCor",
    "FactorAnalysis",
    "cancor",
    "check_covariance",
    "choose_n_factors",
    "cor_test",
    "cross_cor_test",
    "factanal",
    "pca",
]
