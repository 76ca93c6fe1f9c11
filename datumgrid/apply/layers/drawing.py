"""A DXF drawing's model space, through ezdxf. Outlines move vertex by vertex; text, blocks and circles move whole."""

import cmath
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf.math import OCS, Z_AXIS, Matrix44, TransformError, Vec3

from datumgrid.apply.layers.mover import Layer, Mover
from datumgrid.apply.layers.shapes import Feature, Position, Role

# A vertex, and what sets it.
_Grip = tuple[Any, Callable[[Vec3], Any]]

# The point by which each kind is carried, where it moves whole.
_ANCHORS = {
    **dict.fromkeys(("TEXT", "ATTDEF", "MTEXT", "INSERT", "SHAPE", "TOLERANCE", "IMAGE", "WIPEOUT"), "insert"),
    **dict.fromkeys(("CIRCLE", "ARC", "ELLIPSE"), "center"),
    **dict.fromkeys(("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION"), "defpoint"),
    **dict.fromkeys(("XLINE", "RAY"), "start"),
    "MLINE": "start_location",
}
_CORNERS = "vtx0", "vtx1", "vtx2", "vtx3"
_VERTICES = {"POINT": ("location",), "LINE": ("start", "end"), **dict.fromkeys(("3DFACE", "SOLID", "TRACE"), _CORNERS)}
_LISTS = {"SPLINE": ("control_points", "fit_points"), "LEADER": ("vertices",), "MESH": ("vertices",)}
_OUTLINES = *_VERTICES, *_LISTS, "LWPOLYLINE", "POLYLINE", "HATCH", "MPOLYGON"
# Those whose points are in a coordinate system of their own.
_IN_OWN_SYSTEM = "TEXT", "ATTDEF", "INSERT", "CIRCLE", "ARC", "SOLID", "TRACE", "LWPOLYLINE", "HATCH", "MPOLYGON"
_SHORTEST_CHORD = 0.01  # of an arc that is carried by its ends


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    if mover.options.ellipsoidal_z:
        raise mover.refusal("a drawing's Z values stay as they are. Leave out --ellipsoidal-z.")
    layer = mover.layer("", None)
    if layer.is_reprojected and not (layer.source.projection and layer.target.projection):
        raise mover.refusal("text and circles have no size in degrees. Keep the drawing in a map projection.")
    try:
        document = ezdxf.readfile(source, encoding=mover.options.encoding)  # type: ignore[attr-defined]
    except (ezdxf.DXFError, ValueError, StopIteration, LookupError, OSError) as error:  # type: ignore[attr-defined]
        raise mover.refusal(f"the drawing cannot be read ({error or 'it is cut short'}). Save it again.") from None
    space = document.modelspace()
    for feature in layer.move_each(_features(list(space), layer, mover)):
        entity, finish = feature.own
        try:
            finish() if feature.is_kept else space.delete_entity(entity)
        except (TransformError, NotImplementedError):
            mover.unmoved[entity.dxftype()] += 1
    if layer.account.vertices:
        space.dxf.extmin, space.dxf.extmax = ((*corner[:2], 0) for corner in layer.extent.tolist())
    if space.get_geodata():
        mover.note("The drawing's geographic location (GEODATA) is as it was. Set it again in your CAD program.")
    layer.note_no_label("DXF")
    with source.open("rb") as file:
        is_binary = file.read(18) == b"AutoCAD Binary DXF"
    document.saveas(destination, encoding=mover.options.encoding, fmt="bin" if is_binary else "asc")


def _features(entities: list[Any], layer: Layer, mover: Mover) -> Iterator[Feature]:
    for entity in entities:
        system = _system_of(entity)
        is_level = system.uz.is_parallel(Z_AXIS)
        outline = [system.to_wcs(Vec3(vertex)) for vertex, _ in _grips(entity)]
        anchors = outline[:1] or _anchors(entity, system)
        if not anchors and entity.dxftype() not in _OUTLINES:
            mover.unmoved[entity.dxftype()] += 1
            continue
        outline = outline if is_level else []  # its vertices must stay in their tilted plane
        if layer.is_reprojected and len(anchors) == 1:  # a second point tells the turn and the scale
            anchors.append(anchors[0] + Vec3(1, 0, 0))
        anchors = [] if outline and not layer.is_reprojected else anchors
        is_ring = entity.dxftype() in ("LWPOLYLINE", "POLYLINE") and entity.is_closed
        moved = [[[each.x, each.y] for each in run] for run in (anchors, outline)]
        runs = [(Role.OPEN, moved[0]), (Role.OUTER if is_ring else Role.OPEN, moved[1])]
        finish = partial(_place, entity, (anchors, outline), moved)
        yield Feature(f"{entity.dxf.handle} ({entity.dxftype()})", runs=runs, own=(entity, finish))


def _place(entity: Any, before: Sequence[list[Vec3]], after: Sequence[list[Position]]) -> None:
    """Each holds the anchors, and then the outline."""
    anchors = before[0]
    new_anchors, outline = (
        [Vec3(*xy, old.z) for old, xy in zip(*run, strict=True)] for run in zip(before, after, strict=True)
    )
    if len(anchors) == 1:
        entity.translate(*(new_anchors[0] - anchors[0]))
    elif anchors:
        old, new = ([complex(each[0], each[1]) for each in pair] for pair in (anchors, new_anchors))
        scale, turn = cmath.polar((new[1] - new[0]) / (old[1] - old[0]))
        steps = Matrix44.translate(*-anchors[0]), Matrix44.scale(scale), Matrix44.z_rotate(turn)
        entity.transform(Matrix44.chain(*steps, Matrix44.translate(*new_anchors[0])))
    system = _system_of(entity)
    for (_, set_vertex), position in zip(_grips(entity), outline, strict=False):
        set_vertex(system.from_wcs(position))


def _system_of(entity: Any) -> OCS:
    kind = entity.dxftype()
    return OCS(
        entity.dxf.extrusion if kind in _IN_OWN_SYSTEM or (kind == "POLYLINE" and entity.is_2d_polyline) else Z_AXIS
    )


def _anchors(entity: Any, system: OCS) -> list[Vec3]:
    kind = entity.dxftype()
    if kind == "ARC" and (entity.start_point - entity.end_point).magnitude_xy > _SHORTEST_CHORD:
        return [entity.start_point, entity.end_point]  # which must go on meeting the lines beside it
    if kind in ("TEXT", "ATTDEF"):
        return [system.to_wcs(entity.get_placement()[1])]
    if kind in ("MULTILEADER", "MLEADER"):
        return [entity.context.base_point]
    return [system.to_wcs(Vec3(entity.dxf.get_default(_ANCHORS[kind])))] if kind in _ANCHORS else []


def _grips(entity: Any) -> Iterator[_Grip]:
    """The vertices of an outline, in the entity's own coordinate system."""
    kind = entity.dxftype()
    for name in filter(entity.dxf.hasattr, _VERTICES.get(kind, ())):
        yield entity.dxf.get(name), partial(entity.dxf.set, name)
    for name in _LISTS.get(kind, ()):
        yield from _in_list(getattr(entity, name), lambda _, new: new)
    if kind == "LWPOLYLINE":
        yield from _in_list(entity, _keeping_the_rest, entity.dxf.elevation)
    elif kind == "POLYLINE":
        for vertex in entity.vertices:
            if not (entity.is_poly_face_mesh and vertex.is_face_record):
                yield vertex.dxf.location, partial(vertex.dxf.set, "location")
    elif kind in ("HATCH", "MPOLYGON"):
        yield from _in_hatch(entity)


def _in_hatch(hatch: Any) -> Iterator[_Grip]:
    for path in hatch.paths:
        yield from _in_list(getattr(path, "vertices", []), _keeping_the_rest, 0)
        for edge in getattr(path, "edges", ()):
            for name in (name for name in ("start", "end", "center") if hasattr(edge, name)):
                yield getattr(edge, name), partial(_set_flat, edge, name)
            for name in _LISTS["SPLINE"]:
                yield from _in_list(getattr(edge, name, []), lambda _, new: new.vec2)
    if any(any(seed) for seed in hatch.seeds):  # programs write (0, 0) for none
        yield from _in_list(hatch.seeds, _keeping_the_rest, 0)


def _in_list(items: Any, changed: Callable[[Any, Vec3], Any], z: float | None = None) -> Iterator[_Grip]:
    def set_item(index: int, new: Vec3) -> None:
        items[index] = changed(items[index], new)

    for index, item in enumerate(list(items)):
        yield item if z is None else (item[0], item[1], z), partial(set_item, index)


def _keeping_the_rest(old: Any, new: Vec3) -> tuple[float, ...]:
    """Widths and bulges follow a flat vertex's x and y."""
    return new.x, new.y, *old[2:]


def _set_flat(edge: Any, name: str, new: Vec3) -> None:
    setattr(edge, name, new.vec2)
