"""The rows of a file of series, as positions in the build's frame."""

from functools import partial

import numpy as np
import pandas as pd

from datumgrid import progress
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy import itrf
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.frame_record import EACH_ITS_OWN
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import displaced
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.extract.kinds.unread import GLOBK_SERIES
from datumgrid.io.points.georeference.claims import Claim, Source, claims_in_column, claims_of
from datumgrid.io.points.georeference.epochs import read_epochs, used_columns
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.other_columns import read_displacements
from datumgrid.io.points.parse.points import Points
from datumgrid.io.stations.files import FrameFiles
from datumgrid.model.observations import OFFSETS, POSITION, SIGMAS, column, places

_FEWEST_ROWS = 6  # to say that a station never moves
_ROWS_PER_PLACE = 5  # a place that is rounded may change now and then


def read_rows(side: FrameFiles, area: Bounds | None) -> pd.DataFrame:
    """Return the name, key, year, position and horizontal sigmas of every row of the files."""
    doubts: list[InputError] = []
    tables = []
    for number, file in enumerate(side.files, 1):
        progress.count("Reading the series", number, len(side.files))
        tables.append(side.table_of(file, partial(_read_file, side, area, doubts)))
    rows = pd.concat(tables, ignore_index=True)
    del tables
    _add_offsets(rows, side, doubts)
    _convert(rows, side)
    return rows.drop(columns=[*OFFSETS, "itrf"], errors="ignore")


def _read_file(
    side: FrameFiles, area: Bounds | None, doubts: list[InputError], points: Points
) -> tuple[pd.DataFrame, str]:
    """Read one file. What is wrong with its offsets goes into `doubts`, since they may not be needed."""
    _check_is_a_series(points)
    itrfs = _itrfs_of(points, side.frame)
    table, at = side.place(points, area, side.frame, converted=set(itrfs) if itrfs else ())
    if itrfs:
        table["itrf"] = itrfs
    table["year"] = read_epochs(points)
    table["height_m"] = np.nan if at.height_m is None else at.height_m
    unit_m = None
    if any(parse_heading(points.layout.stated_as(index)).offset_axis for index in points.others):
        try:
            offsets_m, unit_m, _ = read_displacements(points)
            table[OFFSETS] = offsets_m.T
        except InputError as error:
            doubts.append(error)
    table[SIGMAS[:2]] = side.sigmas_m(points, at, unit_m)[:, :2]
    problems = points.problems()
    for line in points.lines[table["key"] == ""]:
        problems.add(line, "the row has no station's name. Name it or remove the row.")
    problems.raise_if_any()
    dates = " to ".join(dict.fromkeys(map(format_date, (table["year"].min(), table["year"].max()))))
    return table, f"{at.reading}; {counted(table['key'].nunique(), 'station')}, {dates}"


def _check_is_a_series(points: Points) -> None:
    layout = points.layout
    if "name" in points.text and used_columns(points, ""):
        return
    if any(meaning.is_velocity for meaning in layout.meanings):
        raise layout.refusal(
            f"it holds velocities, as GLOBK's .org and .vel do. Give it as --velocities. {GLOBK_SERIES}"
        )
    raise layout.refusal(
        "each row of a series needs its station's name and its date. Add columns headed name and date."
    )


def _itrfs_of(points: Points, frame: Frame) -> list[str] | None:
    """Return the ITRF that each row is in, by its column or else by its file; or None if all are in the frame's own."""
    own = itrf.realisation(frame.declared)
    if not own:
        return None
    claims = [claim for claim in claims_of(points, (frame,)) if _itrfs_in([claim])]
    headings = [claim for claim in claims if claim.source is Source.HEADING]
    titles = [claim for claim in claims if claim.source is Source.TITLE]
    of_file = _itrfs_in(headings or [claim for claim in titles if claim.is_explicit] or titles)
    usual = of_file.pop() if len(of_file) == 1 else own  # a file that names several is refused, or they are in passing
    itrfs = [usual] * len(points)
    columns = {claim.column: claim.heading for claim in claims if claim.source is Source.COLUMN}
    if len(columns) == 1:
        ((index, heading),) = columns.items()
        assert index is not None
        cells = points.table.text(index).to_pylist()
        named = {cell: _itrfs_in(claims_in_column(heading, [cell], (frame,))) for cell in set(cells)}
        by_cell = {cell: names.pop() for cell, names in named.items() if len(names) == 1}
        itrfs = [by_cell.get(cell, usual) for cell in cells]
    return None if set(itrfs) == {own} else itrfs


def _itrfs_in(claims: list[Claim]) -> set[str]:
    """Return the ITRFs that some claims name. A result of ours is no series unless each row kept its own epoch."""
    usable = (claim for claim in claims if not claim.record or claim.record.epoch == EACH_ITS_OWN)
    return {itrf.realisation_named(datum.name) for claim in usable for datum in claim.datums} - {""}


def _add_offsets(rows: pd.DataFrame, side: FrameFiles, doubts: list[InputError]) -> None:
    """Add its offsets to each station that has one fixed place on all its rows. With none, it is no series."""
    by_station = rows.groupby("key")
    counts = by_station["lat_deg"].transform("size")
    distinct = np.maximum(by_station["lat_deg"].transform("nunique"), by_station["lon_deg"].transform("nunique"))
    has_offsets = rows.reindex(columns=OFFSETS[:2]).notna().all(axis=1)
    is_fixed = (distinct == 1) | (distinct * _ROWS_PER_PLACE <= counts)
    uses_offsets = is_fixed & has_offsets.groupby(rows["key"]).transform("any") & (counts > 1)

    is_frozen = (distinct == 1) & (counts >= _FEWEST_ROWS) & ~uses_offsets
    frozen = rows["name"][is_frozen].unique()
    if len(frozen) and doubts:
        raise doubts[0]
    if len(frozen) > rows["key"][counts >= _FEWEST_ROWS].nunique() / 2:
        raise InputError(
            f"{side.labels}: these stations have the same position on every row, so they show no motion: "
            f"{list_names(frozen)}. If the motion stands in other columns, head them de (mm), dn (mm) and du (mm)."
        )
    if not uses_offsets.any():
        return

    moving = rows[uses_offsets & has_offsets]
    fixed = moving.groupby("key")[POSITION].transform("median")
    offsets_m = moving[OFFSETS].to_numpy(float).T
    across_m = np.vstack([offsets_m[:2], np.zeros(len(fixed))])
    lat_deg, lon_deg, _ = displaced(side.frame, *places(fixed), np.zeros(len(fixed)), across_m)
    rows.loc[moving.index, POSITION] = np.column_stack([lat_deg, lon_deg, fixed["height_m"].fillna(0) + offsets_m[2]])
    rows.drop(rows.index[uses_offsets & ~has_offsets], inplace=True)
    text = (
        f"The positions of {counted(moving['key'].nunique(), 'station')} are fixed, so the motion is from the offsets."
    )
    side.findings.append(Finding(Kind.STATIONS, text))


def _convert(rows: pd.DataFrame, side: FrameFiles) -> None:
    """Take each row that is in another ITRF to the frame's own, at the row's epoch."""
    if "itrf" not in rows:
        return
    frame = side.frame
    own = itrf.realisation(frame.declared)
    counts = []
    for name, part in rows[rows["itrf"] != own].groupby("itrf"):
        height_m = column(part, "height_m")
        xyz_m = frame.to_xyz(*places(part), np.nan_to_num(height_m))
        lat_deg, lon_deg, moved_m = frame.from_xyz(itrf.change_frame(xyz_m, str(name), own, column(part, "year")))
        rows.loc[part.index, POSITION] = np.column_stack(
            [lat_deg, lon_deg, np.where(np.isnan(height_m), np.nan, moved_m)]
        )
        counts.append(f"{counted(len(part), 'row')} from {name}")
    side.findings.append(
        Finding(Kind.ROUTE, f"Converted to {own}, as their files name those frames: {list_names(counts)}.")
    )
