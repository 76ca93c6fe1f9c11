"""Frames, projections, the Helmert step, lattices and shifts. No files, no settings."""
