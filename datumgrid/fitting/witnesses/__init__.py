"""Holding a network to what was known beforehand, since leave-one-out misses a fault that all stations share."""
