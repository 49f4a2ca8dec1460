"""What every model family shares: errors, option checks, linear algebra and base classes."""
