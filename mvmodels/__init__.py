"""Applied multivariate statistics from formulas, in the style of statsmodels.

>>> import mvmodels as mv
>>> plastic = mv.datasets.load("plastic")
>>> full = mv.mlm("cbind(tear, gloss, opacity) ~ rate*additive", plastic).fit()
>>> print(round(full.aic, 4))
138.9157
"""

from mvmodels import datasets, plots
from mvmodels.base.comparison import anova
from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    LimitError,
    MVModelsError,
    MVModelsWarning,
    OptionError,
)
from mvmodels.base.limits import limits
from mvmodels.classify.bayes import NaiveBayes, naive_bayes
from mvmodels.classify.discriminant import LDA, QDA, lda, qda
from mvmodels.classify.logistic import Logit, logit
from mvmodels.cluster.density import DBSCAN, dbscan
from mvmodels.cluster.hierarchy import HClust, hclust
from mvmodels.cluster.k_means import KMeans, kmeans
from mvmodels.cluster.k_medoids import PAM, pam
from mvmodels.cluster.mixture import GMM, gmm
from mvmodels.distances.labelled import Distances, dist
from mvmodels.factor.canonical import CanCor, cancor
from mvmodels.factor.choice import choose_n_factors
from mvmodels.factor.components import PCA, pca
from mvmodels.factor.model import FactorAnalysis, factanal
from mvmodels.inference.adjustment import adjust_pvalues
from mvmodels.inference.assumptions import box_m, mardia
from mvmodels.inference.bootstrap import bootstrap
from mvmodels.inference.correlation import cor_test
from mvmodels.inference.covariance_check import check_covariance
from mvmodels.inference.cross_correlation import cross_cor_test
from mvmodels.inference.hotelling import hotelling
from mvmodels.inference.independence import chisq_test
from mvmodels.inference.outlier_search import outliers
from mvmodels.io.reader import read_table
from mvmodels.linear.choice import compare, select
from mvmodels.linear.model import MANOVA, MLM, manova, mlm
from mvmodels.linear.sur import SUR, sur
from mvmodels.mixed.model import MixedLM, lmer
from mvmodels.mixed.within import FixedEffects, fixed_effects
from mvmodels.ordination.geodesic import Isomap, isomap
from mvmodels.ordination.neighbour_embedding import TSNE, tsne
from mvmodels.ordination.scaling import MDS, mds
from mvmodels.trees.models import Forest, Tree, forest, tree

__version__ = "0.1.0"

__all__ = [
    "DBSCAN",
    "GMM",
    "LDA",
    "MANOVA",
    "MDS",
    "MLM",
    "PAM",
    "PCA",
    "QDA",
    "SUR",
    "TSNE",
    "CanCor",
    "ConvergenceWarning",
    "DataError",
    "Distances",
    "FactorAnalysis",
    "FixedEffects",
    "Forest",
    "FormulaError",
    "HClust",
    "Isomap",
    "KMeans",
    "LimitError",
    "Logit",
    "MVModelsError",
    "MVModelsWarning",
    "MixedLM",
    "NaiveBayes",
    "OptionError",
    "Tree",
    "adjust_pvalues",
    "anova",
    "bootstrap",
    "box_m",
    "cancor",
    "check_covariance",
    "chisq_test",
    "choose_n_factors",
    "compare",
    "cor_test",
    "cross_cor_test",
    "datasets",
    "dbscan",
    "dist",
    "factanal",
    "fixed_effects",
    "forest",
    "gmm",
    "hclust",
    "hotelling",
    "isomap",
    "kmeans",
    "lda",
    "limits",
    "lmer",
    "logit",
    "manova",
    "mardia",
    "mds",
    "mlm",
    "naive_bayes",
    "outliers",
    "pam",
    "pca",
    "plots",
    "qda",
    "read_table",
    "select",
    "sur",
    "tree",
    "tsne",
]
