"""Finding a second table that lists the first one's points again, as before and after a transformation."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats
from datumgrid.errors import list_names
from datumgrid.findings import Kind
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.io.points.georeference.agreement import LARGEST_GAP_M
from datumgrid.io.points.georeference.epochs import used_columns
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.table import SAMPLE_ROWS

LEAST_SHIFT_M = 0.03  # less is the noise of measuring the points again
ALIKE_SHARE = 0.3  # of the shift: a transformation moves all the points much alike, and other points of one name do not


def check_second_table(points: Points, lat_deg: Floats, lon_deg: Floats) -> None:
    """Hold the points that follow a blank line or a repeated header to those of the same name above it."""
    if "name" not in points.text or "parcel" in points.text or used_columns(points, ""):
        return  # corners are numbered afresh for each parcel, and a station is listed again for each day
    totals = points.layout.totals
    names = points.text["name"]
    tables = np.searchsorted(points.table.breaks, points.lines)
    if totals.first_table is None:
        count = min(int((tables == tables[0]).sum()), SAMPLE_ROWS)
        places_m = on_sphere_m(lat_deg[:count], lon_deg[:count])
        totals.first_table = dict(zip(names[:count].to_pylist(), places_m, strict=True))
        is_later = tables > tables[0]
    else:
        is_later = (tables > 0) | totals.has_break
    totals.has_break |= bool(points.table.breaks) and points.table.breaks[-1] > points.lines[0] - bool(points.before)
    if not is_later.any():
        return

    known = pa.array([name for name in totals.first_table if name], pa.string())
    rows = np.flatnonzero(is_later & np.asarray(pc.is_in(names, known)))[:SAMPLE_ROWS]
    if not len(rows):
        return
    repeated = names.take(rows).to_pylist()
    shifts_m = on_sphere_m(lat_deg[rows], lon_deg[rows]) - [totals.first_table[name] for name in repeated]
    typical_m = np.median(shifts_m, axis=0)
    size_m = float(np.linalg.norm(typical_m))
    scatter_m = float(np.median(np.linalg.norm(shifts_m - typical_m, axis=1)))
    if LEAST_SHIFT_M < size_m < LARGEST_GAP_M and scatter_m < ALIKE_SHARE * size_m:
        points.layout.find(
            Kind.TWO_TABLES,
            f"it holds two tables that repeat each other's names ({list_names(dict.fromkeys(repeated))}), "
            f"{size_m:,.2f} m apart, as before and after a transformation. Give each its own file.",
            "second table",
        )
