"""Reading and writing files: tables of points, stations, GIS layers and grids."""
