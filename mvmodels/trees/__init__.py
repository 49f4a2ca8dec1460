"""Trees and random forests."""

from mvmodels.trees.models import Forest, Tree, forest, tree

__all__ = ["Forest", "Tree", "forest", "tree"]
