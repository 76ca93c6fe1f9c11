"""Reading what a model is made from: stations in two frames, velocities, series and earthquakes."""
