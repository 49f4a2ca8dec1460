"""Tests of terms, of nested models and of general linear hypotheses."""
