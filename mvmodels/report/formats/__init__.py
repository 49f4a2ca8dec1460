"""One renderer for each format. Each takes a `Page`, and escapes its text in its own way."""
