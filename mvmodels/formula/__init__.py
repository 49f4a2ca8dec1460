"""The formula language: text to terms, and one variable's expression to its values."""
