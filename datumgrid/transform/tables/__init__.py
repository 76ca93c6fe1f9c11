"""Applying a pipeline to tables of points and to parcels."""
