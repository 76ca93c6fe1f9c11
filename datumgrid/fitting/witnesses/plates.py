"""The plates' motion as a witness of site velocities."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Kind
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.itrf import realisation
from datumgrid.geodesy.local_axes import to_geocentric, to_local
from datumgrid.geodesy.plates import OWN_FRAME, PLATES, plate_under, plate_velocity

_TOPIC = "the velocities"
_FEWEST_SITES, _LEAST_SHARE = 3, 0.05
_FAR_BETTER = 3
_FITS_MM, _MISFITS_MM, _FAR_OFF_MM = 4, 7, 25  # a year
_STILL_MM = 3  # in the ITRF, no plate is this slow
_SINKS_MM = 8
_FIXED_TO_A_PLATE = re.compile(r"ETR[SF]|NAD83|GDA")
_AXES_ADVICE = "Head the columns as what they are: ve, vn and vu, or vx, vy and vz."


def witness_velocities(
    frame: Frame, lat_deg: Floats, lon_deg: Floats, m_per_year: Floats, is_geocentric: bool
) -> Iterator[Testimony]:
    """Hold velocities, as rows east, north and up, to the plate that most of the sites stand on.

    `is_geocentric` says that they were read as X, Y and Z. A measured up velocity can be anything.
    """
    mm = m_per_year * 1000
    plates = plate_under(lat_deg, lon_deg)
    plate, count = next(iter(Counter(filter(None, plates)).most_common(1)), ("", 0))
    testimonies: list[Testimony] = []
    if count >= max(_FEWEST_SITES, _LEAST_SHARE * len(plates)):
        rows = np.array(plates) == plate
        testimonies += _against_plate(frame, plate, lat_deg[rows], lon_deg[rows], mm[:, rows], is_geocentric)
    elif realisation(frame.declared) and _typical(mm) < _STILL_MM:
        text = f"WRONG FRAME? Most sites move under {_STILL_MM} mm a year, which no plate does in {frame.name}."
        testimonies.append(Testimony(_TOPIC, "doubts", f"{text} {OWN_FRAME}", Kind.PLATE))
    yield from testimonies
    if is_geocentric and not any(each.verdict == "contradicts" for each in testimonies):
        up_mm = np.median(mm[2])
        along_z_mm = np.median(to_geocentric(lat_deg, lon_deg, mm)[:, 2])
        if abs(up_mm) > max(_SINKS_MM, 2 * abs(along_z_mm)):
            text = f"Most sites {'sink' if up_mm < 0 else 'rise'} {abs(up_mm):.0f} mm a year, which no country does"
            yield Testimony(
                _TOPIC, "doubts", f"WRONG AXES? {text}, and far less if Z is up. {_AXES_ADVICE}", Kind.VELOCITY_AXES
            )


def _against_plate(
    frame: Frame, plate: str, lat_deg: Floats, lon_deg: Floats, mm: Floats, is_geocentric: bool
) -> Iterator[Testimony]:
    """Compare the velocities with the plate's and, if they misfit, try the usual faults."""
    expected = 1000 * plate_velocity(plate, lat_deg, lon_deg)
    speed = _typical(mm)
    miss = _typical(mm - expected)
    if not realisation(frame.declared):
        if _FIXED_TO_A_PLATE.match(frame.declared.name) and _FAR_BETTER * miss < speed > _MISFITS_MM:
            text = f"WRONG FRAME? The sites move as the {plate} plate does in the ITRF, {speed:.0f} mm a year"
            yield Testimony(
                _TOPIC,
                "doubts",
                f"{text}, but {frame.name} is fixed to a plate. Name the ITRF as their CRS.",
                Kind.PLATE,
            )
        return
    fact = (
        f"The sites miss the {plate} plate's {_typical(expected):.0f} mm a year in {frame.name} by {miss:.1f} mm a year"
    )
    if miss < _MISFITS_MM:
        yield Testimony(_TOPIC, "agrees", f"{fact}.")
        return
    reread = to_local(lat_deg, lon_deg, mm.T)
    how = "east, north and up are X, Y and Z"
    if is_geocentric:
        reread = to_geocentric(lat_deg, lon_deg, mm).T
        how = "X, Y and Z are east, north and up"
    faults = {
        f"WRONG FRAME? {fact}: they seem to be fixed to it. {OWN_FRAME}": mm + expected,
        f"WRONG AXES? {fact}, and fit it if {how}. {_AXES_ADVICE}": reread,
        f"WRONG AXES? {fact}, and fit it with east and north swapped. {_AXES_ADVICE}": mm[[1, 0, 2]],
    }
    misses = {text: _typical(each - expected) for text, each in faults.items()}
    if fitting := [text for text, each in misses.items() if _FAR_BETTER * each < miss]:
        text = min(fitting, key=misses.__getitem__)
        yield Testimony(_TOPIC, "contradicts", text, Kind.PLATE if text.endswith(OWN_FRAME) else Kind.VELOCITY_AXES)
        return
    others = {other: _typical(mm + 1000 * plate_velocity(other, lat_deg, lon_deg) - expected) for other in PLATES}
    if others[other := min(others, key=others.__getitem__)] < min(_FITS_MM, miss / _FAR_BETTER):
        yield Testimony(
            _TOPIC, "doubts", f"WRONG FRAME? {fact}: they may be relative to the {other} plate. {OWN_FRAME}", Kind.PLATE
        )
    elif miss > _FAR_OFF_MM:
        yield Testimony(
            _TOPIC, "doubts", f"WRONG FRAME? {fact}. Check their frame, their unit and their signs.", Kind.PLATE
        )


def _typical(mm: Floats) -> float:
    """Return the median horizontal length, which is infinite if none is known."""
    lengths = np.hypot(mm[0], mm[1])
    return float(np.nanmedian(lengths)) if not np.isnan(lengths).all() else np.inf
