"""Prefect tasks: a few lines each, calling the library."""
