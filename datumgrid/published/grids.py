"""Grids of shifts: NTv2, and GeoTIFF in PROJ's profile."""

import shlex
import struct
from collections.abc import Sequence
from functools import partial

import numpy as np

from datumgrid.geodesy.area import Area
from datumgrid.geodesy.crs import meridian_deg
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.model.components import Component, Model
from datumgrid.model.coverage import Limits
from datumgrid.model.time_functions import Constant
from datumgrid.published.model_file import ModelFile, quoted
from datumgrid.published.operation import AT_A_STEP, End, ProjOperation, proj_operation
from datumgrid.published.rasters import Raster, area_of, near_gaps, read_rasters

Frames = tuple[Frame, Frame]
_RECORD_BYTES, _HEADER_RECORDS = 16, 11
_HORIZONTAL, _WITH_HEIGHTS = "HORIZONTAL_OFFSET", {"GEOGRAPHIC_3D_OFFSET", "ELLIPSOIDAL_HEIGHT_OFFSET"}
IS_A_GEOID = "this is a geoid. Give it as --geoid or --out-geoid."
_OTHER_TYPES = {
    "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL": IS_A_GEOID,
    "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL": "this grid is between two vertical datums, and moves no position.",
    "DEFORMATION_MODEL": "this is one grid of a deformation model. Give the model's JSON file.",
    "VELOCITY": "this is a grid of velocities, and no shift between two frames.",
    "GEOCENTRIC_TRANSLATION": "this grid of geocentric shifts is not read. Get its NTv2 form.",
}


def name_the_frames(label: str) -> str:
    """Return the advice for a model whose own frames do not serve."""
    return f"To name its frames, give --model {shlex.quote(f'{label}=SOURCE,TARGET')}, each as for --from."


def load_ntv2(file: ModelFile, named: Frames | None) -> Model:
    """Load an NTv2 grid. Its frames are no more than two labels and two ellipsoids."""
    labels, axes_m, area = _ntv2_headers(file)
    if labels[0].casefold() == labels[1].casefold() or not all(labels):
        labels = [f"the {side} of {file.path.name}" for side in ("source", "target")]
    if all(6.3e6 < minor_m <= major_m < 6.4e6 for major_m, minor_m in axes_m):
        source, target = (
            Frame(label, "+proj=longlat +a={!r} +b={!r}".format(*axes))
            for label, axes in zip(labels, axes_m, strict=True)
        )
    elif named:
        source, target = named
    else:
        raise file.refusal(f"its header gives no ellipsoids. {name_the_frames(file.label)}")
    ends = (End(GisAxes(frame.geographic, frame)) for frame in (source, target))
    transformer = proj_operation(file.label, f"+proj=hgridshift +grids={quoted(file.plain_path)}")
    operation = ProjOperation(transformer, next(ends), next(ends), "an NTv2 grid", Limits(area, AT_A_STEP))
    return Model(source, target, Component(operation, Constant()))


def _ntv2_headers(file: ModelFile) -> tuple[list[str], list[tuple[float, float]], Area]:
    """Return the frames' labels and ellipsoids, and the area of all the grids, whose nodes must all be there."""
    with file.path.open("rb") as stream:

        def header() -> list[bytes]:
            records = [stream.read(_RECORD_BYTES)[8:] for _ in range(_HEADER_RECORDS)]
            if len(records[-1]) < 8:
                raise file.damage("it is cut short")
            return records

        overview, boxes = header(), []
        order = "<" if overview[0][0] else ">"
        if (unit := _text(overview[3])) != "SECONDS":
            raise file.refusal(f"its GS_TYPE is {unit!r}, and PROJ reads only SECONDS.")
        for _ in range(struct.unpack(f"{order}i4x", overview[2])[0]):
            south, north, east, west, lat_step, lon_step, nodes = struct.unpack(f"{order}6di4x", b"".join(header()[4:]))
            cells = [(north - south) / lat_step, (west - east) / lon_step] if min(lat_step, lon_step) > 0 else [0, 0]
            if not (np.greater(cells, 0).all() and np.prod(np.rint(cells) + 1) == nodes):
                raise file.damage("a grid's edges do not fit its count of nodes")
            if stream.seek(nodes * _RECORD_BYTES, 1) > file.path.stat().st_size:
                raise file.damage("it is cut short")
            boxes.append([-west, south, -east, north])
    if not boxes:
        raise file.damage("it holds no grid")
    axes_m = struct.unpack(f"{order}4d", b"".join(overview[7:]))
    edges_arcsec = np.concatenate([np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:]])
    return list(map(_text, overview[5:7])), [axes_m[:2], axes_m[2:]], Area(*(edges_arcsec / 3600).tolist())


def _text(value: bytes) -> str:
    return "".join(filter(str.isprintable, value.decode("latin-1"))).strip()


def load_geotiff(file: ModelFile, named: Frames | None) -> Model:
    """Load a GeoTIFF grid, with the operation that its tags ask for."""
    rasters = read_rasters(file, 2)
    first, types = rasters[0], {each.tags.get("TYPE", "") for each in rasters}
    _check_type(file, first, types)
    source, target = _frames(file, first, named)
    is_biquadratic = first.tags.get("interpolation_method") == "biquadratic"
    is_projected, moves_heights = source.declared.is_projected, bool(types & _WITH_HEIGHTS)
    step = f"+proj=hgridshift +grids={quoted(file.plain_path)}"
    if is_biquadratic or is_projected or moves_heights:
        step = step.replace("hgridshift", "gridshift", 1)
        if any(band.get("positive_value") == "west" for band in first.bands.values()):
            raise file.refusal("its longitudes count west, which PROJ heeds only in a plain bilinear grid.")
    ends = [End.of(frame) if is_projected else End(GisAxes(frame.geographic, frame)) for frame in (source, target)]
    operation = ProjOperation(
        proj_operation(file.label, step),
        ends[0],
        ends[1],
        f"a {'biquadratic' if is_biquadratic else 'bilinear'} grid",
        Limits(area_of(np.hstack([each.corners for each in rasters]), ends[0].axes), AT_A_STEP),
        moves_heights,
        is_outside=partial(near_gaps, _of_positions(rasters), ends[0].axes, 2 + is_biquadratic),
    )
    # PROJ objects to a grid's bands and units only when a point is moved, and then as it does to a point outside.
    nodes_deg = ends[0].axes.to_angles(np.hstack([each.samples[:2] for each in rasters]))
    if operation.gives_nothing(*nodes_deg).all():
        raise file.refusal("PROJ moves none of the grid's own nodes. Check its bands' names and units.")
    return Model(source, target, Component(operation, Constant()))


def _of_positions(rasters: Sequence[Raster]) -> list[Raster]:
    return [each for each in rasters if each.tags.get("TYPE") != "ELLIPSOIDAL_HEIGHT_OFFSET"]


def _check_type(file: ModelFile, first: Raster, types: set[str]) -> None:
    if others := sorted(types - {"", _HORIZONTAL, *_WITH_HEIGHTS}):
        raise file.refusal(_OTHER_TYPES.get(others[0], f"its TYPE is {others[0]}, which is no grid of shifts."))
    if not (types & {_HORIZONTAL, "GEOGRAPHIC_3D_OFFSET"} or {"latitude_offset", "longitude_offset"} <= {*first.bands}):
        raise file.refusal(
            "this raster is no grid of shifts: it has no bands latitude_offset and longitude_offset."
            + " If it is a geoid, give it as --geoid or --out-geoid." * (len(first.bands) == 1)
        )


def _frames(file: ModelFile, raster: Raster, named: Frames | None) -> Frames:
    def tagged(side: str) -> str:
        code = raster.tags.get(f"{side}_crs_epsg_code")
        return f"EPSG:{code}" if code else raster.tags.get(f"{side}_crs_wkt", "")

    if not ((crs := raster.crs or "") and tagged("target")):
        if named is None or (crs and file.frame(crs).declared.is_projected):
            raise file.refusal(f"it does not name both its CRSs. {name_the_frames(file.label)}")
        return named
    own, source, target = map(file.frame, (crs, tagged("source") or crs, tagged("target")))
    if meridian_deg(own.declared) or len({each.declared.is_projected for each in (own, source, target)}) > 1:
        raise file.refusal(f"a grid in {own.declared.name}, to {target.declared.name}, is not read.")
    return source, target
