"""Tests that need no fitted model."""
