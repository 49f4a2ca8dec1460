"""Trees and random forests."""
