"""The standard errors that a table states for its positions or its velocities."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from datumgrid.arrays import Floats
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.units import METRES_PER_UNIT
from datumgrid.io.points.parse.other_columns import length_unit
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.table import as_floats

_NUMBER = r"^[±+]? ?([0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]{1,2})?|[0-9]+\.)$"


@dataclass(frozen=True)
class Sigmas:
    """A table's standard errors in metres, or in metres a year, by axis. One that cannot be read is NaN."""

    by_axis: dict[str, Floats]
    headings: list[str]
    unreadable: int

    def local_m(self, axes: Floats) -> Floats:
        """Return rows east, north and up. `axes` are each point's unit vectors, as `local_axes` gives them."""
        given = self.by_axis
        unknown = np.full(axes.shape[1], np.nan)
        if {*"xyz"} <= given.keys():  # their correlations are not known
            return np.asarray(np.sqrt((axes**2 * np.column_stack([given[axis] for axis in "xyz"]) ** 2).sum(axis=2)))
        across = given.get("horizontal", unknown) / 2**0.5
        east, north = given.get("east", given.get("north", across)), given.get("north", given.get("east", across))
        return np.stack([east, north, given.get("up", unknown)])


def read_sigmas(points: Points, rate_unit_m: float | None = None) -> Sigmas | None:
    """Return the sigmas of the positions or, given the unit of the velocities or the displacements, of those."""
    layout = points.layout
    found = dict[str, int]()
    free = [at for at in points.others if not layout.is_passed(at)]
    # Where two frames stand side by side, a frame's own sigmas follow its coordinates.
    free.sort(key=lambda at: (at not in layout.picks, at < min(points.given.columns)))
    for index in (*(at for role, at in layout.found.items() if role.startswith("sigma")), *free):
        found.setdefault(parse_heading(layout.stated_as(index)).sigma_of, index)
    of_rates = {axis[1:]: index for axis, index in found.items() if axis.startswith("v")}
    plain = {axis: index for axis, index in found.items() if axis and not axis.startswith("v")}
    columns = plain if rate_unit_m is None else of_rates or plain
    if points.kind != "geocentric" and not (of_rates and rate_unit_m):  # X and Y are then the axes of a map
        flat = {"x": "east", "y": "north", "z": "up"}
        columns = {flat.get(axis, axis): index for axis, index in columns.items()}
    if (
        len(lone := [axis for axis in ("east", "north") if axis in columns]) == 1
        and columns[lone[0]] not in layout.picks
    ):
        del columns[lone[0]]  # SN alone is a serial number
    by_axis = {}
    unreadable = 0
    for axis, index in columns.items():
        text = points.table.text(index)
        numbers = pc.struct_field(pc.extract_regex(text, _NUMBER.replace("(", "(?P<value>", 1)), "value")
        by_axis[axis] = as_floats(pc.replace_substring(numbers, ",", ".")) * METRES_PER_UNIT.get(
            length_unit(points, index), rate_unit_m or 1.0
        )
        unreadable += int(np.isnan(by_axis[axis]).sum()) - pc.sum(pc.equal(text, "")).as_py()
    if not any((each > 0).any() for each in by_axis.values()):
        return None
    return Sigmas(by_axis, [layout.quote(index) for index in sorted(columns.values())], unreadable)
