"""Give each column of cells its type: numbers, booleans, dates or text."""
