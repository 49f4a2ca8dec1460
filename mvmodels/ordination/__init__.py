"""Maps of rows from their distances."""

from mvmodels.ordination.geodesic import Isomap, isomap
from mvmodels.ordination.neighbour_embedding import TSNE, tsne
from mvmodels.ordination.scaling import MDS, mds

__all__ = ["MDS", "TSNE", "Isomap", "isomap", "mds", "tsne"]
