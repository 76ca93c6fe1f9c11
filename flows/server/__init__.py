"""Prefect's server as a child process, and its upkeep."""
