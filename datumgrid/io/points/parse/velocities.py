"""The velocities in a file of sites: which columns hold them, and in what unit."""

from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.layout import letters
from datumgrid.io.points.parse.other_columns import small_numbers
from datumgrid.io.points.parse.points import Points

METRES_PER_YEAR = {"mm/yr": 1e-3, "cm/yr": 1e-2, "m/yr": 1.0}
_FASTEST_M_PER_YEAR, _SLOWEST_M_PER_YEAR = 0.3, 2e-4  # Tonga moves 0.24 m a year
_ADVICE = (
    "Head them as in 've (mm/yr)', 'vn (mm/yr)' and 'vu (mm/yr)', or as vx, vy and vz; or name them, as in "
    "--columns ve=4,vn=5."
)


@dataclass(frozen=True)
class Rates:
    """The velocities in a table, and how they were read."""

    m_per_year: Floats  # rows: east, north and up, or X, Y and Z. NaN where a site has none
    is_geocentric: bool
    columns: set[int]
    reading: str
    unit_m: float


def read_rates(points: Points, unit: str | None) -> Rates:
    """Read a table's velocities. `unit` is for the columns whose headings give none."""
    layout = points.layout
    columns = rate_columns(points, unit is not None)
    axes = next((each for each in (["east", "north"], ["x", "y", "z"]) if {*each} <= columns.keys()), None)
    if axes is None:
        raise layout.refusal(f"found no east and north velocities. {_ADVICE}")
    is_geocentric = len(axes) == 3
    axes = axes + (["up"] if len(axes) == 2 and "up" in columns else [])
    values = np.full((3, len(points)), np.nan)
    units = []
    for row, axis in enumerate(axes):
        own = _unit_of(points, columns[axis])
        if not (own or unit) or (own and unit and own != unit):
            fault = f"is in {own}, not {unit}" if own else "has no unit, and mm and m a year differ a thousandfold"
            raise layout.refusal(
                f"{layout.quote(columns[axis])} {fault}. Say which in the heading, or with --velocity-unit mm/yr or "
                "m/yr (in a config, the key unit under [velocities])."
            )
        units.append(own or unit or "")
        values[row] = small_numbers(points, columns[axis], "a velocity like -12.34") * METRES_PER_YEAR[units[-1]]
    speeds = np.linalg.norm(values[: 3 if is_geocentric else 2], axis=0)
    speeds = speeds[~np.isnan(speeds)]
    if len(speeds) and not (np.median(speeds) < _FASTEST_M_PER_YEAR and speeds.max() > _SLOWEST_M_PER_YEAR):
        raise layout.refusal(
            f"read in {units[0]}, its sites typically move {np.median(speeds) * 1000:,.4g} mm a year, which no ground "
            "does. Correct the unit."
        )
    places = ", ".join(f"{axis} from {letters(columns[axis])} ({each})" for axis, each in zip(axes, units, strict=True))
    return Rates(
        values, is_geocentric, {columns[axis] for axis in axes}, f"velocities: {places}", METRES_PER_YEAR[units[0]]
    )


def rate_columns(points: Points, has_unit: bool = False) -> dict[str, int]:
    """Return the column of each axis's velocity. One that the user has named goes before the others."""
    layout = points.layout
    found = {role.split()[1]: index for role, index in layout.found.items() if role.startswith("rate ")}
    for index in sorted(points.others, key=lambda each: each not in layout.picks):
        meaning = parse_heading(layout.stated_as(index))
        # A bare `east` is a velocity only by its unit.
        if meaning.axis and (meaning.is_velocity or has_unit or _unit_of(points, index)):
            first = found.setdefault(meaning.axis, index)
            if first != index and (first in layout.picks) == (index in layout.picks):
                raise layout.refusal(
                    f"both {layout.quote(first)} and {layout.quote(index)} could be the {meaning.axis} velocity. "
                    f"Rename one, or choose by number, as in {layout.option({first: 'v' + meaning.axis[0]})}."
                )
    return found


def _unit_of(points: Points, index: int) -> str:
    texts = points.layout.labels(index)
    return next(filter(None, (parse_heading(text).velocity_unit for text in texts)), "")
