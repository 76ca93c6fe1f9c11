"""DXF drawings."""

import ezdxf
import numpy as np
import pyproj
import pytest
from ezdxf import bbox, disassemble
from ezdxf.enums import TextEntityAlignment
from ezdxf.math import Vec2
from ezdxf.render.mleader import ConnectionSide

from datumgrid import Transformer
from tests.support import call

E, N = 767200.0, 1536900.0
RING = [(E, N), (E + 30, N), (E + 30, N + 40)]
MIRRORED = {"extrusion": (0, 0, -1)}


def drawing():
    document = ezdxf.new("R2004", setup=["linetypes"])
    document.encoding, space = "cp874", document.modelspace()
    document.blocks.new("PIN").add_circle((0, 0), 0.5)
    space.add_lwpolyline([(*each, 0.1, 0.2, 0.3) for each in RING], close=True, dxfattribs={"elevation": 7})
    space.add_lwpolyline([(-x, y) for x, y in RING], dxfattribs=MIRRORED)
    space.add_line((*RING[0], 3), RING[1])
    space.add_arc((E + 15, N), 15, 0, 180)
    space.add_polyline2d(RING)
    space.add_polyline3d(RING)
    space.add_polyface().append_face([(*each, 0) for each in RING])
    space.add_point(RING[2])
    space.add_circle((-E, N), 2, dxfattribs=MIRRORED)
    space.add_ellipse(RING[0], (3, 1), 0.5)
    space.add_spline(RING)
    space.add_solid(RING)
    space.add_3dface([(*each, 1) for each in RING])
    space.add_leader(RING)
    space.add_mline(RING)
    space.add_text("โฉนด 12").set_placement(RING[1], align=TextEntityAlignment.CENTER)
    space.add_mtext("ที่ดิน", {"insert": RING[2]})
    space.add_blockref("PIN", RING[0]).add_attrib("NO", "ก1", RING[0])
    hatch = space.add_hatch()
    hatch.paths.add_polyline_path(RING)
    edges = hatch.paths.add_edge_path()
    edges.add_line(RING[0], RING[1])
    edges.add_arc((E + 15, N), 15, 0, 180)
    space.add_aligned_dim(RING[0], RING[1], 2).render()
    leader = space.add_multileader_mtext("Standard")
    leader.set_content("note")
    leader.add_leader_line(ConnectionSide.left, [Vec2(RING[0])])
    leader.build(Vec2(RING[2]))
    document.paperspace().add_line((0, 0), (1, 1))
    return document


def move(release, folder, *options, status=0):
    arguments = "--release", release, "--projection", "EPSG:32647", "-o", folder / "out.dxf"
    return call("transform", folder / "in.dxf", *arguments, *options, status=status).stderr


def centres(document):
    """Where each entity is drawn, by ezdxf's own rendering."""
    parts = [list(disassemble.recursive_decompose([entity])) for entity in document.modelspace()]
    return np.array([bbox.extents(each).center.xyz for each in parts])


@pytest.mark.parametrize(("zone", "form", "allowed_m"), [(47, "asc", 1e-4), (47, "bin", 1e-4), (48, "asc", 0.7)])
def test_every_kind_of_entity_moves(coarse, tmp_path, zone, form, allowed_m):
    drawing().saveas(tmp_path / "in.dxf", fmt=form)
    assert "DXF cannot name a frame" in move(coarse, tmp_path, "--out-projection", f"EPSG:326{zone}")
    old, new = (ezdxf.readfile(tmp_path / name) for name in ("in.dxf", "out.dxf"))

    def expected(points):
        lon, lat = pyproj.Proj(proj="utm", zone=47, ellps="GRS80")(*np.array(points).T[:2], inverse=True)
        moved = Transformer.from_release(coarse).transform(lat, lon)
        return np.column_stack(pyproj.Proj(proj="utm", zone=zone, ellps="GRS80")(moved.longitude, moved.latitude))

    # In another zone the drawing turns, so a box's centre is only near the same place.
    assert centres(new)[:, :2] == pytest.approx(expected(centres(old)), abs=allowed_m, rel=0)
    parcel, mirrored, line, arc, *_ = new.modelspace()
    corners = np.array(parcel.get_points("xy"))
    assert corners == pytest.approx(expected(RING), abs=1e-6, rel=0)
    assert [[each.x, each.y] for each in mirrored.vertices_in_wcs()] == corners.tolist()
    assert line.dxf.start.xyz == (*corners[0], 3) and parcel.dxf.elevation == 7
    assert arc.end_point.distance((*corners[0], 0)) < 1e-6 and arc.start_point.distance(line.dxf.end) < 1e-6
    assert [each.dxf.handle for each in new.modelspace()] == [each.dxf.handle for each in old.modelspace()]
    assert "โฉนด 12".encode("cp874") in (tmp_path / "out.dxf").read_bytes()
    assert new.paperspace().query("LINE")[0].dxf.end == (1, 1) and new.blocks["PIN"][0].dxf.center == (0, 0)
    if zone == 47:
        assert parcel.get_points("seb") == [(0.1, 0.2, 0.3)] * 3


def test_a_drawing_is_never_half_moved_unasked(coarse, tmp_path):
    document = drawing()
    for entity in (document.modelspace().add_3dsolid(), document.modelspace().add_region()):
        entity.sat = ["700 0 1 0", "End-of-ACIS-data"]
    document.saveas(tmp_path / "in.dxf")
    assert "cannot be moved: 3DSOLID (1), REGION (1)" in move(coarse, tmp_path, status=2)
    assert not (tmp_path / "out.dxf").exists()
    assert "NOT MOVED" in move(coarse, tmp_path, "--allow-unmoved", status=1)
    stray = document.modelspace().add_blockref("PIN", (0, 0))
    document.saveas(tmp_path / "in.dxf")
    assert f"feature {stray.dxf.handle} (INSERT) has a vertex outside" in move(coarse, tmp_path, status=2)


def test_thai_text_under_a_western_code_page_keeps_its_bytes(coarse, tmp_path):
    document, letters = ezdxf.new("R12"), "".join(map(chr, range(0xE01, 0xE3B))).encode("cp874")
    document.modelspace().add_text("TEXT HERE").set_placement(RING[0])
    document.saveas(tmp_path / "in.dxf")
    (tmp_path / "in.dxf").write_bytes((tmp_path / "in.dxf").read_bytes().replace(b"TEXT HERE", letters))
    move(coarse, tmp_path)
    assert letters in (tmp_path / "out.dxf").read_bytes()
