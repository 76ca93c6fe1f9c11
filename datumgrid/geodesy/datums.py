"""The identity of a datum. It is EPSG's code wherever EPSG knows the datum, since CH1903 and CH1903+ are two."""

from collections import defaultdict
from functools import cache

import pyproj

from datumgrid.geodesy.proj_database import query
from datumgrid.names import frame_name_key

WGS_84_KEY = "EPSG:6326"
_OFFICIAL_NAMES = "SELECT name, code FROM geodetic_datum WHERE auth_name = 'EPSG' ORDER BY deprecated, code"
_SPELLINGS = """
    WITH datum AS (SELECT code, name FROM geodetic_datum WHERE auth_name = 'EPSG' AND NOT deprecated)
    SELECT name, code FROM datum
    UNION SELECT alt_name, code FROM alias_name JOIN datum USING (code)
        WHERE table_name = 'geodetic_datum' AND auth_name = 'EPSG'
"""


def datum_key(crs: pyproj.CRS) -> str:
    """Return a text that is equal exactly for two CRSs on one datum, whatever their meridians, or "" if it has none."""
    if crs.datum is None or crs.datum.name.casefold().startswith(("unknown", "not specified")):
        return ""
    meridian = crs.prime_meridian.name if crs.prime_meridian else "Greenwich"
    name = crs.datum.name.replace(f"({meridian})", "").strip()
    code = _code_named(name) or datum_code(crs)
    return f"EPSG:{code}" if code else frame_name_key(name)


def datum_code(crs: pyproj.CRS) -> int | None:
    """Return EPSG's code for a CRS's datum. WKT often has only its name, and a code beside it may be another's."""
    return _code_named(crs.datum.name) if crs.datum else None


def _code_named(name: str) -> int | None:
    if official := _codes_by_official_name().get(name):
        return official
    codes = _codes_by_spelling().get(frame_name_key(name), set())
    return next(iter(codes)) if len(codes) == 1 else None


@cache
def _codes_by_official_name() -> dict[str, int]:
    """Return each datum's code. Where a deprecated datum shares a name, the current one has it."""
    codes: dict[str, int] = {}
    for name, code in query(_OFFICIAL_NAMES):
        codes.setdefault(name, code)
        codes.setdefault(name.removesuffix(" ensemble"), code)
    return codes


@cache
def _codes_by_spelling() -> dict[str, set[int]]:
    codes = defaultdict[str, set[int]](set)
    for name, code in query(_SPELLINGS):
        codes[frame_name_key(name)].add(code)
    return codes
