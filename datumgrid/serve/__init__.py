"""Prefect's server and its upkeep."""
