"""Using a release on points and parcels."""
