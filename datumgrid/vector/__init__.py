"""Transforming GIS layers and drawings."""
