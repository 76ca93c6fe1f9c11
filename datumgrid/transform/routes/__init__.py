"""Pipelines between frames and epochs: their steps, and the search for them."""
