"""Factor analysis, principal components and two sets of variables."""

__all__: list[str] = []
