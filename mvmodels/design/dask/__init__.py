"""Designs whose rows are the partitions of a Dask frame."""
