"""The columns of a design matrix, and their fold into a triangular factor."""
