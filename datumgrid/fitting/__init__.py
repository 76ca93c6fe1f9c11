"""From points known in both frames to a Helmert step and residual grids."""
