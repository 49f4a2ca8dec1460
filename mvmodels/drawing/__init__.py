"""Drawing with matplotlib, from plain frames and arrays. Nothing here reads a formula."""
