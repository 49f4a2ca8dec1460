"""One description of a table, rendered in every format."""
