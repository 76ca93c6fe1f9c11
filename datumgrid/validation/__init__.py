"""Measuring a build's accuracy, and checking its files against other programs."""
