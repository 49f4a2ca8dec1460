"""Trees of nested clusters, as scipy's linkage matrices."""
