"""The motion of the tectonic plates in the ITRF, by ITRF2014's plate motion model, which PROJ ships."""

from functools import cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import on_sphere_m, run_proj
from datumgrid.geodesy.local_axes import to_local

# Rough boxes in which most of the ground moves within a centimetre a year of the plate. They keep clear of the
# boundaries, where the ground can do anything: in western Turkey it stands almost still in the ITRF.
_INTERIORS = {
    ("Eurasian", "EURA"): [
        (-10, 36, 19, 72),
        (19, 41, 60, 72),
        (60, 45, 130, 78),
        (105, 21, 130, 45),
        (97, 10, 110, 21),
    ],
    ("North American", "NOAM"): [(-112, 26, -52, 75), (-130, 55, -112, 75), (-55, 60, -25, 83)],
    ("South American", "SOAM"): [(-62, -45, -34, 7)],
    ("Australian", "AUST"): [(113, -44, 154, -11)],
    ("Indian", "INDI"): [(70, 5, 88, 26)],
    ("Nubian", "NUBI"): [(-18, -35, 33, 32)],
    ("Somalian", "SOMA"): [(36, -26, 58, 5)],
    ("Arabian", "ARAB"): [(39, 15, 48, 33), (48, 15, 59, 26)],
    ("Pacific", "PCFC"): [(-161, 18, -154, 23), (-170, -25, -135, -8)],
}
PLATES = [name for name, _ in _INTERIORS]
OWN_FRAME = "Velocities against a plate need that plate's frame as their CRS, such as ETRF2014 or NAD83(2011)."


def plate_under(lat_deg: Floats, lon_deg: Floats) -> list[str]:
    """Return the plate in whose interior each point lies, or an empty string."""
    names = np.full(len(lat_deg), "", object)
    for (name, _), boxes in _INTERIORS.items():
        names[np.any([Area(*box).contains(lat_deg, lon_deg) for box in boxes], axis=0)] = name
    return list(names)


def plate_velocity(plate: str, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return a plate's velocity at these points in metres a year, as rows east, north and up."""
    xyz_m = on_sphere_m(lat_deg, lon_deg)
    later_m = np.column_stack(run_proj(_rotation(plate), *xyz_m.T, np.ones(len(xyz_m)))[:3])
    return to_local(lat_deg, lon_deg, later_m - xyz_m)


@cache
def _rotation(plate: str) -> pyproj.Transformer:
    code = dict(_INTERIORS.keys())[plate]
    return pyproj.Transformer.from_pipeline(f"+proj=pipeline +step +init=ITRF2014:{code} +t_epoch=0")
