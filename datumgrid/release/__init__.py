"""A release as its consumers see it: layout, opening, verifying and pulling."""
