"""Searches for rows that lie far from the rest."""
