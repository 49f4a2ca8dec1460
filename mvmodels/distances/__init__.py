"""Dissimilarities between rows."""

__all__: list[str] = []
