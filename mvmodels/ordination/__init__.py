"""Maps of rows from their distances."""
