"""Compare fits of any family: by nested tests, or by information criteria."""
