"""Find the table in text or on a sheet: its cells, its names and its end."""
