"""A difference between a release's two lists of heights that neither the frames nor the ground explain."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.itrf import unexplained_rise_m
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.model import Model

_MOST_STATIONS = 200


@lru_cache(maxsize=16)
def _offset_m(model: Model) -> float:
    """Return the offset that a release adds to heights at its stations, or 0 if it adds none to speak of."""
    spatial = model.shift.spatial if model.shift else None
    if (
        not isinstance(spatial, HelmertGrid)
        or not spatial.moves_heights
        or (model.motion and model.motion.moves_heights)
    ):
        return 0.0
    coverage = spatial.coverage
    rows = slice(None, None, 1 + len(coverage.station_lat_deg) // _MOST_STATIONS)
    lat_deg, lon_deg = coverage.station_lat_deg[rows], coverage.station_lon_deg[rows]
    rises_m = spatial.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))[2]
    return unexplained_rise_m(model.source, model.target, float(np.median(rises_m)))


def offset_findings(model: Model, inverse: bool, geoid_before: bool, geoid_after: bool) -> Iterator[Finding]:
    """Note a release's offset, and find a geoid that is used on the side whose heights are the odd ones."""
    if not (offset_m := _offset_m(model)):
        return
    frames = model.source, model.target
    before, after = frames[::-1] if inverse else frames
    fact = (
        f"From {before.label} to {after.label}, heights change by about {-offset_m if inverse else offset_m:+.2f} m, "
        "as the release's two lists of stations do. No change of frame explains that."
    )
    has_geoid = (geoid_after, geoid_before) if inverse else (geoid_before, geoid_after)
    is_odd = model.odd_heights or (True, True)
    sides = [frame for frame, used, odd in zip(frames, has_geoid, is_odd, strict=True) if used and odd]
    if not sides:
        yield Finding(Kind.HEIGHT_OFFSET, f"{fact} Use these heights only beside those lists.")
        return
    if model.odd_heights:
        reason = f"The heights in {sides[0].name} are the odd ones, and no geoid fits them."
    else:
        reason = "A geoid fits only one of the lists, and the release does not say which (odd_heights in its config)."
    advice = "A height above sea level is the same in any frame: leave out the geoid, and its column passes through."
    yield Finding(Kind.GEOID_SIDE, f"{fact} {reason} {advice}")
