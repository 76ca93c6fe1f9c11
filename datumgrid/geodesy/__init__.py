"""Frames, projections, epochs and the Helmert step. No files, no settings."""
