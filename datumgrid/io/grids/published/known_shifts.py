"""What EPSG says of the shift between two frames: by one operation, or by two that meet in WGS 84."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.geodesy.datums import WGS_84_KEY, datum_code, datum_key
from datumgrid.geodesy.frames import WGS_84, Frame
from datumgrid.geodesy.itrf import CODES, realisation
from datumgrid.geodesy.proj_database import query
from datumgrid.io.grids.published.epsg import is_null, operation_model, rows_between
from datumgrid.model.components import Status
from datumgrid.model.model import Model

_LEAST_ACCURACY_M = 0.05  # one stated as 0 defines its frame, and says nothing of the surveys
_PLATE_M_PER_YEAR = 0.1  # hardly any ground is faster
_UNDATED_M, _OFF_THE_PLATE_M = 3.0, 0.3  # how far the ground may have moved in an ITRF, and against its own plate
_NEAR_WGS_84_M, _EQUAL_M = 10, 0.1
_TRANSIT_KEY = "EPSG:1166"  # the first realisation of WGS 84, and the only one that is aligned with no ITRF
_LIKELY_YEARS = [float(year) for year in range(1986, 2046, 2)]


@dataclass(frozen=True)
class KnownShift:
    """A chain of operations, each with its direction, and how far it may be from the truth."""

    name: str
    legs: tuple[tuple[Model, int], ...]
    accuracy_m: float
    year: float | None = None  # for operations that change with time

    def apply(self, points: Floats) -> Floats:
        """Move rows of latitude, longitude and height. A point beyond an area of use becomes NaN."""
        for model, factor in self.legs:
            assert model.shift is not None
            years = self.year if any(model.shift.time.dated_ends) else None
            moved = model.shift.spatial.displace(points[0], points[1], points[2], factor, years)
            points = np.where(moved.status == Status.OK, [moved.lat_deg, moved.lon_deg, moved.height_m], np.nan)
        return points


def is_global(frame: Frame) -> bool:
    """Return whether a frame is an ITRF or WGS 84, in which the ground moves."""
    return bool(realisation(frame.declared)) or datum_key(frame.declared) in (WGS_84_KEY, _TRANSIT_KEY)


def are_held_equal(first: Frame, second: Frame) -> bool:
    """Return whether EPSG joins two regional frames by no shift at all, as it does SWEREF99 and ETRS89.

    It joins many to WGS 84 so, but only to within metres.
    """
    if is_global(first) or is_global(second):
        return False
    codes = [
        code
        for code, _, accuracy_m, _ in rows_between(first, second)
        if accuracy_m is not None and accuracy_m <= _EQUAL_M
    ]
    return any(is_null(code) for code in codes)


@lru_cache(maxsize=32)
def lies_far_from_wgs_84(frame: Frame) -> bool:
    """Return whether taking a frame for WGS 84 would put a point over ten metres out."""
    if not frame.shares_ellipsoid(WGS_84):
        return True
    if is_global(frame):
        return False
    shifts_m = []
    for shift in _to_wgs_84(frame, 1):
        model = shift.legs[0][0]
        assert model.shift is not None
        if any(model.shift.time.dated_ends):  # it follows a plate
            return False
        area = model.main.limits.area
        middle = np.array([[(area.south_deg + area.north_deg) / 2], [area.centre_lon_deg], [0]])
        moved = shift.apply(middle)
        shifts_m.append(float(np.hypot(*frame.offset_m(middle[0], middle[1], moved[0], moved[1]))[0]))
    return bool(np.nanmin([*shifts_m, np.inf]) > _NEAR_WGS_84_M and np.isfinite(shifts_m).any())


def has_own_heights(frame: Frame) -> bool:
    """Return whether EPSG has the frame in three dimensions. A classical datum has only latitude and longitude."""
    statement = "SELECT 1 FROM geodetic_crs WHERE auth_name = 'EPSG' AND datum_code = ? AND type != 'geographic 2D'"
    return bool(query(statement, datum_code(frame.declared)))


def known_shifts(source: Frame, target: Frame) -> list[KnownShift]:
    """Return the shifts that can be applied here. Their accuracy allows for the ground's motion.

    Where no epoch is known, one that changes with time is returned for each of many years.
    """
    years = [frame.epoch_year for frame in (source, target) if frame.epoch_year]
    through = (
        KnownShift(" and ".join(filter(None, (a.name, b.name))), a.legs + b.legs, a.accuracy_m + b.accuracy_m)
        for a in _to_wgs_84(source, 1)
        for b in _to_wgs_84(target, -1)
    )
    shifts = []
    direct = (shift for ends in product(_alike(source, target), _alike(target, source)) for shift in _operations(*ends))
    for shift in (*direct, *through):
        follows_plate = any(any(model.shift.time.dated_ends) for model, _ in shift.legs if model.shift)
        if len(years) == 2:
            motion_m = _PLATE_M_PER_YEAR * abs(years[0] - years[1])
        else:
            motion_m = _OFF_THE_PLATE_M if follows_plate else _UNDATED_M * any(map(is_global, (source, target)))
        for year in (years or _LIKELY_YEARS) if follows_plate else [None]:
            shifts.append(replace(shift, accuracy_m=shift.accuracy_m + motion_m, year=year))
    return shifts


def _alike(frame: Frame, other: Frame) -> list[Frame]:
    """Return the frame and, for a global one, the recent ITRFs, which are within centimetres of it."""
    names = [name for name in list(CODES)[-5:] if is_global(frame) and not is_global(other) and name != frame.name]
    return [frame, *(Frame(name, f"EPSG:{CODES[name]}") for name in names)]


def _to_wgs_84(frame: Frame, way: int) -> list[KnownShift]:
    """Return the shifts to WGS 84 or, for a `way` of −1, from it. A realisation may use those of its ensemble."""
    if is_global(frame):
        return [KnownShift("", (), 1.0)]
    ensembles = query(
        "SELECT crs.code FROM geodetic_datum_ensemble_member JOIN geodetic_crs AS crs ON datum_code = ensemble_code "
        "WHERE member_code = ? AND type = 'geographic 2D' AND crs.auth_name = 'EPSG' LIMIT 1",
        datum_code(frame.declared),
    )
    frame = Frame(frame.name, f"EPSG:{ensembles[0][0]}") if ensembles else frame
    return list(_operations(*(frame, WGS_84)[::way]))


def _operations(source: Frame, target: Frame) -> Iterator[KnownShift]:
    for code, _, accuracy_m, _ in rows_between(source, target):
        with suppress(InputError):  # such as one whose grid is not installed
            model = operation_model(code, with_heights=True)
            factor = 1 if datum_code(model.source.declared) == datum_code(source.declared) else -1
            if accuracy_m is not None:
                yield KnownShift(code, ((model, factor),), max(accuracy_m, _LEAST_ACCURACY_M))
