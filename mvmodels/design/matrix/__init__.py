"""The columns of a design matrix, and their reduction to a triangular QR factor."""
