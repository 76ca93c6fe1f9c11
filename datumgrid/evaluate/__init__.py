"""Measuring a model on what it was not fitted to, and deciding whether it may be published."""
