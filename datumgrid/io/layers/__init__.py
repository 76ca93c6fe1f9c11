"""The formats of GIS layers and drawings: reading them, and copying them with other coordinates."""
