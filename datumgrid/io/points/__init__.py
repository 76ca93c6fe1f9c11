"""Reading and writing tables of points."""
