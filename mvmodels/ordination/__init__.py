"""Maps of rows from their distances."""

__all__: list[str] = []
