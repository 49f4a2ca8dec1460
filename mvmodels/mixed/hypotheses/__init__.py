"""Tests in a linear mixed model."""
