"""The realisations of the ITRF, and changing from one to another at one epoch. The parameters are PROJ's."""

import re
from functools import cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import run_proj

# The EPSG code of each one's geocentric CRS.
CODES = {
    **{f"ITRF{year}": 4910 + index for index, year in enumerate((88, 89, 90, 91, 92, 93, 94, 96, 97, 2000))},
    **{"ITRF2005": 4896, "ITRF2008": 5332, "ITRF2014": 7789, "ITRF2020": 9988},
}
# The IERS gives parameters from this one to every other. Some other pairs have no direct ones.
_HUB = "ITRF2020"
_NAME = re.compile(r"(?i)(?:itrf|ig[sbc]|international terrestrial reference frame)[ _-]?(19|20)?([0-9]{2})(-u20..)?")


def realisation_named(name: str) -> str:
    """Such as ITRF2014, or else empty. The IGS's frames are aligned with the ITRF of their year."""
    match = _NAME.fullmatch(name.strip())
    return next((each for each in CODES if match and each.endswith(match[2])), "")


def realisation(crs: pyproj.CRS) -> str:
    return realisation_named(crs.datum.name) if crs.datum else ""


def change_frame(xyz_m: Floats, source: str, target: str, year: Floats | float) -> Floats:
    if source == target:
        return xyz_m
    columns = [*xyz_m.T, np.full(len(xyz_m), year, float)]
    for name, inverse in ((source, True), (target, False)):
        if name != _HUB:
            columns = run_proj(_from_hub(name), *columns, inverse=inverse)
    return np.column_stack(columns[:3])


@cache
def _from_hub(name: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(CODES[_HUB], CODES[name], allow_ballpark=False)
