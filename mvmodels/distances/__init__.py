"""Dissimilarities between rows."""

from mvmodels.distances.labelled import Distances, dist

__all__ = ["Distances", "dist"]
