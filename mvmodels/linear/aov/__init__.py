"""Analysis of variance of long data, with the strata of an ``Error()`` term."""
