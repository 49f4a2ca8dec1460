"""The functions that every formula can call, with the meanings that they have in R."""
