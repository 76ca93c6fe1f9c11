"""The one place that reads all that a published grid says of itself, and decides whether it fits its use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.datum_names import Place, mentions
from datumgrid.geodesy.frames import WGS_84, Frame
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.geodesy.proj_database import query
from datumgrid.io.grids.published.contents import CONTENTS, DEFORMATION, GEOID, SHIFTS, TIDES, Content
from datumgrid.io.grids.published.model_file import FileKind, ModelFile
from datumgrid.io.grids.published.nodes import Gaps, Nodes, read_nodes
from datumgrid.io.grids.published.ntv2 import read_ntv2
from datumgrid.io.grids.published.rasters import Band, Raster, read_rasters
from datumgrid.names import name_key

_OF_HEIGHTS = "ELLIPSOIDAL_HEIGHT_OFFSET"  # a grid of these may follow one of positions in the same file
_NODES_ACROSS = {"bilinear": 2, "biquadratic": 3}
_DIRECTIONS = {"latitude": "north", "longitude": "east west", "north": "north", "east": "east"}
_TIDAL = re.compile(r"(?i)\btid(?:e|al)\b|(?:low|high) water|chart datum")
_VERTICAL_NAMES = """
    SELECT replace(replace(name, ' height', ''), ' depth', '') FROM vertical_crs
    UNION SELECT alt_name FROM alias_name WHERE table_name = 'vertical_datum'
"""
_OF_A_GEOID = re.compile(r"(?i)geoid|height|ortho|^egm|^msl")


@dataclass(frozen=True)
class GridFile:
    """A file of grids that is understood."""

    file: ModelFile
    content: Content
    grids: Sequence[Nodes]
    frame: Frame | None  # that its nodes are placed in
    source: Frame | None
    target: Frame | None

    @property
    def first(self) -> Raster:
        return self.grids[0].raster

    @property
    def method(self) -> str:
        return self.first.tags.get("interpolation_method", "bilinear")

    @property
    def moves_heights(self) -> bool:
        return any(band.name == "ellipsoidal_height_offset" for grid in self.grids for band in grid.raster.bands)

    @property
    def unit_m(self) -> float:
        """The unit of the first band."""
        return next(iter(_units_m(self.file, self.first, self.content).values()))

    @property
    def axes(self) -> GisAxes:
        frame = self.frame or WGS_84
        return GisAxes(frame.declared if frame.declared.is_projected else frame.geographic, frame)

    @property
    def corners(self) -> Floats:
        return np.hstack([grid.raster.corners for grid in self.grids])

    @property
    def samples(self) -> Floats:
        return np.hstack([grid.samples for grid in self.grids])

    def gaps(self, is_in_target: bool = False) -> list[Gaps]:
        """Return the gaps among the positions' nodes, and among the heights' where those have grids of their own."""
        of_heights = [grid for grid in self.grids if grid.raster.tags.get("TYPE") == _OF_HEIGHTS]
        others = [grid for grid in self.grids if grid.raster.tags.get("TYPE") != _OF_HEIGHTS]
        across = _NODES_ACROSS[self.method] if self.content is SHIFTS else 2
        return [Gaps(grids, self.axes, across, is_in_target) for grids in (others, of_heights) if grids]


def read_grid(file: ModelFile, wanted: Sequence[Content]) -> GridFile:
    """Read an NTv2, GeoTIFF or GTX file, and refuse it unless all that it says fits one of the wanted contents."""
    if file.kind is FileKind.NTV2:
        ntv2 = read_ntv2(file)
        _refuse_geoid_in_ntv2(file, ntv2.labels)
        rasters = ntv2.rasters
        source, target = ntv2.frames or (None, None)
        frame = source
    else:
        rasters = read_rasters(file)
        frame = file.frame(rasters[0].crs) if rasters[0].crs else None
        source, target = (_tagged_frame(file, rasters[0], side) for side in ("source", "target"))
    content = _content_of(file, rasters[0], wanted)
    if content not in wanted:
        raise file.refusal(content.elsewhere)
    if (method := rasters[0].tags.get("interpolation_method", "bilinear")) not in _NODES_ACROSS:
        raise file.refusal(f"it asks for {method} interpolation, which PROJ lacks.")

    # Only the first grid of a file need describe the bands.
    rasters = [each if any(band.name for band in each.bands) else _with_bands_of(rasters[0], each) for each in rasters]
    units_m = [_units_m(file, raster, content) for raster in rasters]
    grids = read_nodes(rasters, units_m, content.plausible, frame is not None and frame.declared.is_projected)
    grid = GridFile(file, content, grids, frame, source or frame, target)
    if not grid.samples.size:
        raise file.refusal("none of its nodes holds a value that could be true. Check its unit, or ask its publisher.")
    return grid


def _with_bands_of(first: Raster, raster: Raster) -> Raster:
    return replace(raster, bands=first.bands) if len(raster.bands) == len(first.bands) else raster


def _tagged_crs(raster: Raster, side: str) -> pyproj.CRS | None:
    """Return the CRS that a tag names. One that is newer than PROJ's database is as good as none."""
    code = raster.tags.get(f"{side}_crs_epsg_code")
    with suppress(pyproj.exceptions.CRSError):
        return pyproj.CRS(f"EPSG:{code}" if code else raster.tags.get(f"{side}_crs_wkt", ""))
    return None


def _tagged_frame(file: ModelFile, raster: Raster, side: str) -> Frame | None:
    crs = _tagged_crs(raster, side)
    return file.frame(crs.srs) if crs and crs.geodetic_crs else None


def _content_of(file: ModelFile, raster: Raster, wanted: Sequence[Content]) -> Content:
    """Return what a grid holds, by its type, the names of its bands and its target, which must all agree."""
    kind = raster.tags.get("TYPE")
    names = [band.name for band in raster.bands]
    by_type = [content for content in CONTENTS if kind in content.types]
    by_bands = [content for content in CONTENTS if content.bands.keys() & names]
    if kind and not by_type:
        raise file.refusal(f"its TYPE is {kind}, which is no grid that datumgrid applies.")
    candidates = [content for content in by_type or by_bands if content in by_bands or not by_bands]
    if by_type and not candidates:
        raise file.refusal(
            f"its TYPE is {kind}, but its bands are {', '.join(names)}. Ask its publisher which is right."
        )
    if not candidates and DEFORMATION in wanted and not any(names):  # its model says what it is
        return DEFORMATION
    if not candidates and len(names) == 1 and (GEOID in wanted or file.kind is FileKind.GTX):
        candidates = [GEOID]
    if not candidates:
        advice = " If it is a geoid, give it as --geoid or --out-geoid." if len(names) == 1 else ""
        raise file.refusal(
            "this raster is no grid of shifts, velocities or undulations: it has no TYPE, and no bands such as "
            f"latitude_offset.{advice}"
        )
    content = DEFORMATION if DEFORMATION in candidates and DEFORMATION in wanted else candidates[0]
    target = _tagged_crs(raster, "target")
    if content is GEOID and target:
        return _by_vertical_crs(file, target)
    if content is SHIFTS and target and target.is_vertical and not target.is_compound:
        raise file.refusal(f"its bands are shifts of position, but it leads to {target.name}. Ask its publisher.")
    return content


def _by_vertical_crs(file: ModelFile, target: pyproj.CRS) -> Content:
    vertical = target.sub_crs_list[-1] if target.is_compound else target
    if not vertical.is_vertical:
        raise file.refusal(f"this is no geoid: it leads to {target.name}, which has no heights above sea level.")
    names = f"{vertical.name} {vertical.datum.name if vertical.datum else ''}"
    return TIDES if vertical.axis_info[0].direction == "down" or _TIDAL.search(names) else GEOID


def _units_m(file: ModelFile, raster: Raster, content: Content) -> dict[int, float]:
    """Return, by the place of each band that is applied, the metres in its unit."""
    bands = {place: band for place, band in enumerate(raster.bands) if band.name in content.bands}
    if not bands and (content is GEOID or not any(band.name for band in raster.bands)):
        bands = {
            place: replace(band, name=name)
            for (place, band), name in zip(enumerate(raster.bands), content.unnamed, strict=False)
        }
    names = [band.name for band in bands.values()]
    may_be_fewer = content is DEFORMATION or names == ["ellipsoidal_height_offset"]
    if not names or (len(names) < len(content.unnamed) and not may_be_fewer):
        own = ", ".join(band.name or "one with no name" for band in raster.bands)
        raise file.refusal(f"its bands are {own}, where {', '.join(content.unnamed)} are needed. Ask its publisher.")
    units_m = {place: _unit_m(file, band, content) for place, band in bands.items()}
    if len({units_m[place] for place, band in bands.items() if not re.search("height|vertical", band.name)}) > 1:
        raise file.refusal("its bands are in different units, and PROJ would read all in the first one's.")
    return units_m


def _unit_m(file: ModelFile, band: Band, content: Content) -> float:
    units_m = content.bands[band.name]
    if (unit_m := units_m.get(band.unit.lower())) is None:
        if "year" in band.unit and content is SHIFTS:
            raise file.refusal(
                f"it holds rates, in {band.unit}, and PROJ would apply one year's motion as the whole shift. "
                "Get the model as a VELOCITY grid, or as a deformation model."
            )
        known = "no length that we know" if content is GEOID else f"not {' or '.join(filter(None, units_m))}"
        raise file.refusal(f"the unit of its band {band.name}, {band.unit!r}, is {known}.")
    usual = next((ways for start, ways in _DIRECTIONS.items() if band.name.startswith(start)), "up")
    if (direction := band.tags.get("positive_value")) and direction not in usual.split():
        raise file.refusal(f"its band {band.name} counts {direction}, which PROJ does not heed.")
    return unit_m


def _refuse_geoid_in_ntv2(file: ModelFile, labels: Sequence[str]) -> None:
    """An NTv2 file has no type. AUSGeoid comes as one, with the undulation in place of the latitude's shift."""
    for label in labels:
        key = name_key(label, letters_only=True)
        is_vertical = _OF_A_GEOID.search(key) or {key, key.rstrip("0123456789")} & _vertical_names()
        if is_vertical and not mentions(label, Place.BESIDE_THE_WORD_DATUM):
            raise file.refusal(
                f"this is a geoid in the form of NTv2, since {label} is a datum of heights. It holds no shift, and is "
                "not read as a geoid. Get its GeoTIFF or GTX form, and give that as --geoid or --out-geoid."
            )


@cache
def _vertical_names() -> set[str]:
    keys = (name_key(name, letters_only=True) for (name,) in query(_VERTICAL_NAMES))
    return {key for key in keys if len(key) > 2}
