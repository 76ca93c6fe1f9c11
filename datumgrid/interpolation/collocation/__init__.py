"""Least-squares collocation, of the whole network or patch by patch."""
