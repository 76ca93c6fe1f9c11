"""The part of a route that depends on a point's height, which no grid can hold."""

import numpy as np
from scipy.optimize import least_squares

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import offset_arcsec
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.model.components import Moved
from datumgrid.transform.export.fixed_route import FixedRoute

HIGH_M = 3000.0
_SAMPLES_ACROSS = 12
_WEIGHT_OF_HEIGHTS = 1e-4  # where the effect leaves the step open, it gives the route's heights
_WEIGHT_OF_SIZE = 1e-7  # and where those do too, it is small


def step_with_height_effect(route: FixedRoute) -> HelmertStep:
    """Return a shift and a scale whose result changes with height as the route's does. A grid can hold the rest.

    A rotation has no such effect, and programs differ on its sign, so there is none.
    """
    lat_deg, lon_deg = _samples(route)
    low, high = (moved_in_3d(route, lat_deg, lon_deg, height_m) for height_m in (0.0, HIGH_M))
    has_result = ~np.isnan(low + high).any(axis=0)
    if not has_result.any():
        raise route.refusal_of_gap(lat_deg, lon_deg)
    low, high = low[:, has_result], high[:, has_result]

    def step_of(values: Floats) -> HelmertStep:
        x_m, y_m, z_m, scale_ppm = values.tolist()
        return HelmertStep(route.source, route.target, Helmert((x_m, y_m, z_m, 0.0, 0.0, 0.0, scale_ppm)))

    def misses_m(values: Floats) -> Floats:
        step = step_of(values)
        back_lat_deg, back_lon_deg, back_m = step.inverse(*low)
        raised = step.forward(back_lat_deg, back_lon_deg, back_m + HIGH_M)
        aside_m = route.target.offset_m(high[0], high[1], raised[0], raised[1])
        return np.concatenate([*aside_m, raised[2] - high[2], _WEIGHT_OF_HEIGHTS * back_m, _WEIGHT_OF_SIZE * values])

    def slopes(values: Floats) -> Floats:
        """Use steps of a whole unit, since finer ones drown in the rounding of geocentric coordinates."""
        return np.stack([misses_m(values + unit) - misses_m(values) for unit in np.eye(4)], axis=1)

    fitted = least_squares(misses_m, np.zeros(4), slopes, method="lm").x
    return step_of(np.round(fitted, 4) + 0.0)  # as it is typed into a controller


def moved_in_3d(route: FixedRoute, lat_deg: Floats, lon_deg: Floats, height_m: float) -> Floats:
    """Return rows of latitude, longitude and height. A route that gives no heights leaves them as they are."""
    moved: Moved = route.move(lat_deg, lon_deg, height_m)
    heights_m = moved.height_m if route.gives_heights else np.full(len(lat_deg), height_m)
    return np.stack([moved.lat_deg, moved.lon_deg, heights_m])


def offsets_before(step: HelmertStep, route: FixedRoute, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the arc-seconds north and east, and the metres up, that with the step after them give the route."""
    back_lat_deg, back_lon_deg, back_m = step.inverse(*moved_in_3d(route, lat_deg, lon_deg, 0.0))
    return np.vstack([offset_arcsec(lat_deg, lon_deg, back_lat_deg, back_lon_deg), back_m])


def offsets_after(step: HelmertStep, route: FixedRoute, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the arc-seconds north and east that the route adds to positions which the step has given."""
    height_m = np.zeros(len(lat_deg))
    for _ in range(3):  # until the position in the source frame is on its ellipsoid
        source_lat_deg, source_lon_deg, above_m = step.inverse(lat_deg, lon_deg, height_m)
        height_m = height_m - above_m
    moved = route.move(source_lat_deg, source_lon_deg, 0.0)
    return offset_arcsec(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)


def _samples(route: FixedRoute) -> tuple[Floats, Floats]:
    west_deg, south_deg, east_deg, north_deg = route.area
    shares = (np.arange(_SAMPLES_ACROSS) + 0.5) / _SAMPLES_ACROSS
    lat_deg, lon_deg = np.meshgrid(
        south_deg + shares * (north_deg - south_deg), west_deg + shares * (east_deg - west_deg)
    )
    return lat_deg.ravel(), lon_deg.ravel()
