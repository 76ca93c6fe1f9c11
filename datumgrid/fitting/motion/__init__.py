"""From earthquakes and station series to the components of a deformation model."""
