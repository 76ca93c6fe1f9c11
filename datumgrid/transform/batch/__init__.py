"""Transforming many files in one run."""
