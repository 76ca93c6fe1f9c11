"""Handing a route to other software: as one grid, as a PROJ operation, or as an entry in PROJ's database."""
