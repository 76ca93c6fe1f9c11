"""Site velocities as common points: where each site is, and where it is a year later."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted, list_names
from datumgrid.fitting.common_points import CommonPoints, InputFile, column
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.itrf import realisation
from datumgrid.geodesy.projection import Projection
from datumgrid.geodesy.velocities import displaced, to_local
from datumgrid.points.cells import name_key
from datumgrid.points.files import parse_points
from datumgrid.points.frame_names import note_named_frame
from datumgrid.points.options import ReadOptions
from datumgrid.points.placing import Bounds, place
from datumgrid.points.rates import read_rates

_SAME_SITE_M = 1_000
_PLATE_FIXED_M_PER_YEAR = 0.003  # in the ITRF, no plate is this slow


class SiteReader:
    def __init__(self, frames: tuple[Frame, Frame], options: ReadOptions, unit: str | None, with_heights: bool) -> None:
        self._frames, self._options, self._unit, self._with_heights = frames, options, unit, with_heights

    def read(self, files: Sequence[InputFile], area: Bounds | None) -> CommonPoints:
        """A later file replaces a site of the same name at the same place."""
        frame, warnings, readings = self._frames[0], list[str](), list[dict[str, str]]()
        sites, *later = (self._read_file(file, area, warnings, readings) for file in files)
        for file, table in zip(files[1:], later, strict=True):
            pairs = sites.reset_index(names="row").merge(table, on="key", suffixes=("", "_new"))
            old, new = (on_sphere_m(column(pairs, f"lat{end}"), column(pairs, f"lon{end}")) for end in ("", "_new"))
            replaced = np.unique(pairs["row"][np.linalg.norm(new - old, axis=1) < _SAME_SITE_M])
            if len(replaced):
                warnings.append(
                    f"{file.name} replaces the earlier velocities of {list_names(sites['name'][replaced])}."
                )
            sites = pd.concat([sites.drop(replaced), table], ignore_index=True)
        if (repeated := sites.duplicated()).any():
            warnings.append(f"Listed twice alike, and counted once: {list_names(sites['name'][repeated])}.")
            sites = sites[~repeated].reset_index(drop=True)
        turn = sites.groupby("key").cumcount() + 1
        names = sites["name"].where(turn == 1, sites["name"] + "#" + turn.astype(str))
        if (turn > 1).any():
            warnings.append(f"Sites that share a name are all kept, and numbered: {list_names(names[turn > 1])}.")

        lat_deg, lon_deg, up_m = column(sites, "lat"), column(sites, "lon"), column(sites, "up")
        local_m = np.stack([column(sites, "east"), column(sites, "north"), np.zeros(len(sites))])
        if realisation(frame.declared) and np.median(np.hypot(*local_m[:2])) < _PLATE_FIXED_M_PER_YEAR:
            warnings.append(
                f"WRONG FRAME? Most sites move under 3 mm a year, which no plate does in {frame.name}. Velocities "
                "against a plate need that plate's frame as their CRS, such as ETRF2014 or NAD83(2011)."
            )
        if self._with_heights and np.isnan(up_m).all():
            raise InputError(f"{files[0].label} has no up velocities. Add them, or leave out time.moves_heights.")
        later_deg = displaced(frame, lat_deg, lon_deg, np.zeros(len(sites)), local_m)[:2]
        heights_m = np.stack([np.zeros(len(sites)), up_m]) + (0 if self._with_heights else np.nan)
        table = pd.DataFrame({"name": names})
        for side, at_deg, height_m in zip(
            ("source", "target"), ((lat_deg, lon_deg), later_deg), heights_m, strict=True
        ):
            table[f"{side}_lat_deg"], table[f"{side}_lon_deg"], table[f"{side}_height_m"] = *at_deg, height_m
        return CommonPoints(table, self._frames, list_names(file.label for file in files), warnings, readings, "/yr")

    def _read_file(
        self, file: InputFile, area: Bounds | None, warnings: list[str], readings: list[dict[str, str]]
    ) -> pd.DataFrame:
        frame = self._frames[0]
        points = parse_points(file.label, file.data, self._options, frame.crs)
        rates = read_rates(points, self._unit, self._options.decimal)
        points.redundant[:] = [each for each in points.redundant if not {*each.columns} & rates.columns]
        at = place(points, frame, Projection(frame.declared) if frame.declared.is_projected else None, area)
        note_named_frame(points, frame, frame, "")
        local = to_local(at.lat_deg, at.lon_deg, rates.m_per_year.T) if rates.is_geocentric else rates.m_per_year
        names = [name or f"line {line}" for name, line in zip(points.names.to_pylist(), points.lines, strict=True)]
        table = pd.DataFrame({"name": names, "key": list(map(name_key, names)), "lat": at.lat_deg, "lon": at.lon_deg})
        table["east"], table["north"], table["up"] = local
        if (still := np.isnan(local[0] + local[1])).all():
            raise points.layout.refusal("no site has a velocity.")
        if still.any():
            left_out = table["name"][still]
            points.layout.note(f"left out {counted(len(left_out), 'site')} with no velocity: {list_names(left_out)}.")
        warnings += [note.replace(file.label, file.name) for note in points.notes]
        readings.append({"side": "velocity", "file": file.name, "reading": f"{at.reading}; {rates.reading}"})
        return table.dropna(subset=["east", "north"], ignore_index=True)
