"""Analysis of variance of distances, by permutation."""
