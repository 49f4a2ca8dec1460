"""Exploratory pictures of multivariate data.

Each function takes a formula and a frame, and returns a matplotlib Figure.
"""

from mvmodels.plots.chernoff import faces
from mvmodels.plots.conditioning import coplot
from mvmodels.plots.heat_map import heatmap
from mvmodels.plots.icons import glyphs, stars
from mvmodels.plots.margins import box, qq
from mvmodels.plots.mosaics import mosaic
from mvmodels.plots.overviews import parallel_coordinates, scatter_matrix

__all__ = [
    "box",
    "coplot",
    "faces",
    "glyphs",
    "heatmap",
    "mosaic",
    "parallel_coordinates",
    "qq",
    "scatter_matrix",
    "stars",
]
