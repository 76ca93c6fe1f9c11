"""The realisations of the ITRF, and changing from one to another at one epoch. The parameters are PROJ's."""

import re
from functools import cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame, run_proj

# The EPSG code of each one's geocentric CRS.
CODES = {
    **{f"ITRF{year}": 4910 + index for index, year in enumerate((88, 89, 90, 91, 92, 93, 94, 96, 97, 2000))},
    **{"ITRF2005": 4896, "ITRF2008": 5332, "ITRF2014": 7789, "ITRF2020": 9988},
}
# The IERS gives parameters from this one to every other. Some other pairs have no direct ones.
_HUB = "ITRF2020"
# The IGS's realisations in order, and EPSG's operations from each to the next. An update, IGb, has no parameters.
_IGS_NAMES = "IGS97", "IGS00", "IGb00", "IGS05", "IGS08", "IGb08", "IGS14", "IGb14", "IGS20"
_IGS_OPERATIONS = 9033, None, 9035, 9036, None, 9038, None, 10180
# Each realisation of WGS 84 by its GPS week: the ITRF that EPSG holds it equal to, and the code of its geographic CRS.
_WGS_84 = {
    **{"730": ("ITRF92", 9053), "873": ("ITRF94", 9054), "1150": ("ITRF2000", 9055), "1674": ("ITRF2008", 9056)},
    **{"1762": ("ITRF2008", 9057), "2139": ("ITRF2014", 9755), "2296": ("ITRF2020", 10606)},
}
_WGS_84_NAME = re.compile(r"(?i)(?:(?:wgs|world geodetic system)[\W_]*(?:19)?84[\W_]*)?g[ _]?([0-9]{3,4})\)?")
# More than this is not the noise of two surveys, the change of frame, and the rising or sinking of ordinary ground.
_HEIGHT_NOISE_M, _UPLIFT_M_PER_YEAR, _UNDATED_YEARS = 0.1, 0.01, 30
_NAME = re.compile(r"(?i)(itrf|ig[sbc]|international terrestrial reference frame)[ _-]?(19|20)?([0-9]{2})(-u20..)?")


def realisation_named(name: str) -> str:
    """Return the ITRF that a name means, such as ITRF2014, or "".

    One of the IGS's realisations, or of WGS 84's, means the ITRF that it is aligned with.
    """
    if found := _wgs_84_named(name):
        return found[0]
    match = _NAME.fullmatch(name.strip())
    if not match or match[2] not in (None, "19" if match[3] >= "80" else "20"):
        return ""
    return next((each for each in CODES if each.endswith(match[3])), "")


def wgs_84_code(name: str) -> int | None:
    """Return the EPSG code of the realisation of WGS 84 that a name such as "WGS 84 (G2139)" means, if it means one."""
    found = _wgs_84_named(name)
    return found[1] if found else None


def _wgs_84_named(name: str) -> tuple[str, int] | None:
    match = _WGS_84_NAME.fullmatch(name.strip())
    return _WGS_84.get(match[1]) if match else None


def igs_named(name: str) -> str:
    """Return the IGS realisation that a name means, if it has parameters of its own, or else ""."""
    match = _NAME.fullmatch(name.strip())
    return next((each for each in _IGS_NAMES if match and each.lower() == (match[1] + match[3]).lower()), "")


def realisation(crs: pyproj.CRS) -> str:
    """Return the ITRF or IGS realisation of a CRS's datum, or an empty string."""
    return realisation_named(crs.datum.name) if crs.datum else ""


def unexplained_rise_m(source: Frame, target: Frame, rise_m: float) -> float:
    """Return a typical change of height between two ITRFs if it is too large to be real, and otherwise 0."""
    if not (realisation(source.declared) and realisation(target.declared)):
        return 0.0
    years = abs(target.epoch_year - source.epoch_year) if source.epoch_year and target.epoch_year else _UNDATED_YEARS
    return rise_m if abs(rise_m) > _HEIGHT_NOISE_M + _UPLIFT_M_PER_YEAR * years else 0.0


def change_frame(xyz_m: Floats, source: str, target: str, year: Floats | float) -> Floats:
    """Return geocentric positions in another realisation at the same epoch: two of the ITRF's, or two of the IGS's."""
    if source == target:
        return xyz_m
    if source in _IGS_NAMES:
        first, last = _IGS_NAMES.index(source), _IGS_NAMES.index(target)
        codes = _IGS_OPERATIONS[first:last] if first < last else _IGS_OPERATIONS[last:first][::-1]
        steps = [(_of_the_igs(code), first > last) for code in codes if code]
    else:
        steps = [(_from_the_hub(name), back) for name, back in ((source, True), (target, False)) if name != _HUB]
    columns = [*xyz_m.T, np.full(len(xyz_m), year, float)]
    for operation, inverse in steps:
        columns = run_proj(operation, *columns, inverse=inverse)
    return np.column_stack(columns[:3])


@cache
def _of_the_igs(code: int) -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline(f"EPSG:{code}")


@cache
def _from_the_hub(name: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(CODES[_HUB], CODES[name], allow_ballpark=False)
