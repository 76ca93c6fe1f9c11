"""Fitting a geoid to levelled benchmarks: a base, a plane, and collocation of the rest."""
