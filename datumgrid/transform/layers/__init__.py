"""Transforming GIS layers and drawings, and checking the result."""
