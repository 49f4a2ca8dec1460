"""Clustering."""

from mvmodels.cluster.density import DBSCAN, dbscan
from mvmodels.cluster.hierarchy import HClust, hclust
from mvmodels.cluster.k_means import KMeans, kmeans
from mvmodels.cluster.k_medoids import PAM, pam
from mvmodels.cluster.mixture import GMM, gmm
from mvmodels.inference.independence import chisq_test
from mvmodels.inference.outlier_search import outliers

__all__ = [
    "DBSCAN",
    "GMM",
    "PAM",
    "HClust",
    "KMeans",
    "chisq_test",
    "dbscan",
    "gmm",
    "hclust",
    "kmeans",
    "outliers",
    "pam",
]
