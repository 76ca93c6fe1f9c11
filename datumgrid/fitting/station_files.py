"""Reading the files of stations or sites in one frame, and merging them into one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools
from datumgrid.errors import Harmless, list_names
from datumgrid.files import InputFile
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.names import name_key
from datumgrid.points.georeference.assumptions import Assumed, check_claims
from datumgrid.points.georeference.placing import Bounds, Positions, place
from datumgrid.points.options import ReadOptions
from datumgrid.points.parse.points import Points

_LABELS = ["name", "key", "monument", "line"]  # the columns that are not measured


@dataclass(frozen=True)
class FrameFiles:
    """The files of one frame, and what reading them has shown."""

    side: str  # "source", "target" or "velocity"
    frame: Frame
    files: Sequence[InputFile]
    options: ReadOptions
    parse: Callable[[InputFile, ReadOptions, Frame], Points]
    warnings: list[str] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)

    def place(self, points: Points, area: Bounds | None, other: Frame) -> tuple[pd.DataFrame, Positions]:
        """Return a table of the points' names and horizontal positions, and their positions in full.

        `other` is the build's other frame, which a file in the wrong place would name.
        """
        declared = self.frame.declared
        at = place(points, self.frame, Projection(declared) if declared.is_projected else None, area)
        section = self.side.replace("velocity", "velocities")
        check_claims(points, at, Assumed(self.frame, other, "The source and target files look swapped.", section))
        return pd.DataFrame({"name": points.names.to_pylist(), "lat_deg": at.lat_deg, "lon_deg": at.lon_deg}), at

    def merged(self, read: Callable[[Points], tuple[pd.DataFrame, str]], what: str, within_m: float) -> pd.DataFrame:
        """Return one table of all the files. `read` gives a file's table, and says how it was read.

        A row of a later file replaces those of the same name within `within_m` of it, and takes the first one's place.
        """
        merged = None
        for file in self.files:
            points = self.parse(file, self.options, self.frame)
            table, reading = read(points)
            table = table.assign(key=list(map(name_key, table["name"]))).reset_index(drop=True)
            # These go into the release, which holds no path.
            self.warnings.extend(type(note)(note.replace(file.label, file.name)) for note in points.notes)
            self.readings.append({"side": self.side, "file": file.name, "reading": reading})
            merged = (
                table
                if merged is None
                else self._updated(merged, table, f"{file.name} replaces the earlier {what}", within_m)
            )
        assert merged is not None
        return merged

    def _updated(self, old: pd.DataFrame, new: pd.DataFrame, remark: str, within_m: float) -> pd.DataFrame:
        pairs = old[["key"]].reset_index(names="old").merge(new[["key"]].reset_index(names="new"), on="key")
        was, now = (
            on_sphere_m(*table.loc[pairs[side], ["lat_deg", "lon_deg"]].to_numpy().T)
            for side, table in (("old", old), ("new", new))
        )
        pairs = pairs[np.linalg.norm(now - was, axis=1) < within_m]
        if (changed := differ(old.loc[pairs["old"]], new.loc[pairs["new"]])).any():
            self.warnings.append(Harmless(f"{remark} of {list_names(old['name'][pairs['old'][changed].unique()])}."))
        firsts = pairs.groupby("new")["old"].min()
        new.loc[firsts.index, "name"] = old["name"][firsts].to_numpy()
        places = pd.Series(len(old) + np.arange(len(new)))
        places.update(firsts)
        both = pd.concat([old.drop(pairs["old"]), new.set_axis(pd.Index(places))])
        return both.sort_index(kind="stable").reset_index(drop=True)


def differ(first: pd.DataFrame, second: pd.DataFrame) -> Bools:
    """Return, row by row, whether two tables differ in anything that was measured."""
    values = (each.drop(columns=_LABELS, errors="ignore").to_numpy(float) for each in (first, second))
    return np.asarray(~np.isclose(next(values), next(values), rtol=0, atol=1e-11, equal_nan=True).all(axis=1))
