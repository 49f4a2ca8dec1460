"""Small published data sets, each with its source."""

from mvmodels.datasets.catalogue import describe, load

__all__ = ["describe", "load"]
