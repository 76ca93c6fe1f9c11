"""A published grid of velocities, as motion."""

from datetime import UTC, datetime

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.epochs import decimal_year
from datumgrid.io.grids.published.operation import ProjOperation
from datumgrid.model.components import Moved
from datumgrid.model.time_functions import Earthquake, Velocity, Years


class PublishedVelocities:
    """Such a file does not say when the ground was watched. Nobody has watched it beyond today."""

    has_velocity = True
    moves_heights = True
    earthquakes: tuple[Earthquake, ...] = ()

    def __init__(self, operation: ProjOperation) -> None:
        self._operation = operation
        self.limits = operation.limits
        self.method = operation.method
        self.observed = Velocity().known_by(decimal_year(datetime.now(UTC)))

    def between(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> Moved:
        return self._operation.displace(lat_deg, lon_deg, height_m, 1, to_years - from_years)

    def shaken(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> dict[str, Bools]:
        return {}
