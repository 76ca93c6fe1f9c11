"""Laying out grids: their extent, spacing and sub-grids."""
