"""DXF drawings."""

import re

import ezdxf
import numpy as np
import pyproj
import pytest
from ezdxf import bbox, disassemble
from ezdxf.disassemble import recursive_decompose
from ezdxf.enums import TextEntityAlignment
from ezdxf.math import OCS, Vec2, Vec3
from ezdxf.render.mleader import ConnectionSide

from datumgrid import Transformer
from tests.layers.support import shapes_in
from tests.support import call, record_of

pytestmark = pytest.mark.slow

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
    done = call("transform", folder / "in.dxf", *arguments, *options, status=status)
    assert status == 2 or "Checked:" in done.stdout, done.stderr
    return done.stderr


def expected(release, points, zone=47):
    lon, lat = pyproj.Proj(proj="utm", zone=47, ellps="GRS80")(*np.array(points).T[:2], inverse=True)
    moved = Transformer.from_release(release).transform(lat, lon)
    return np.column_stack(pyproj.Proj(proj="utm", zone=zone, ellps="GRS80")(moved.longitude, moved.latitude))


def moved(release, folder, fill, *options, zone=47, status=0):
    """Returns the model space of a drawing that `fill` has drawn in, before and after."""
    document = ezdxf.new("R2018", setup=["dimstyles"])
    fill(document.modelspace())
    document.saveas(folder / "in.dxf")
    said = move(release, folder, "--out-projection", f"EPSG:326{zone}", *options, status=status)
    return *(ezdxf.readfile(folder / name).modelspace() for name in ("in.dxf", "out.dxf")), said


def drawn(entity):
    """Points along an entity's lines, by ezdxf's own rendering."""
    parts = disassemble.to_primitives(disassemble.recursive_decompose([entity]))
    paths = [each.path for each in parts if each.path]
    return np.array([point.xyz for path in paths for own in path.sub_paths() for point in own.control_vertices()])


def centres(document):
    """Where each entity is drawn, by ezdxf's own rendering."""
    parts = [list(disassemble.recursive_decompose([entity])) for entity in document.modelspace()]
    return np.array([bbox.extents(each).center.xyz for each in parts])


@pytest.mark.parametrize(("zone", "form", "allowed_m"), [(47, "asc", 1e-4), (47, "bin", 1e-4), (48, "asc", 5e-3)])
def test_every_kind_of_entity_moves(coarse, tmp_path, zone, form, allowed_m):
    drawing().saveas(tmp_path / "in.dxf", fmt=form)
    assert "Warning" not in move(coarse, tmp_path, "--out-projection", f"EPSG:326{zone}")
    old, new = (ezdxf.readfile(tmp_path / name) for name in ("in.dxf", "out.dxf"))

    for before, after in zip(old.modelspace(), new.modelspace(), strict=True):
        if len(points := drawn(before)) and before.dxftype() not in ("CIRCLE", "INSERT", "DIMENSION"):
            assert drawn(after)[:, :2] == pytest.approx(expected(coarse, points, zone), abs=allowed_m, rel=0), before
    # A circle's points do not turn with the drawing, so it is compared by its box. So is all else in its own zone.
    rows = slice(None) if zone == 47 else [each.dxftype() in ("POINT", "CIRCLE") for each in old.modelspace()]
    assert centres(new)[rows, :2] == pytest.approx(expected(coarse, centres(old), zone)[rows], abs=1e-4, rel=0)
    parcel, mirrored, line, arc, *_ = new.modelspace()
    corners = np.array(parcel.get_points("xy"))
    assert corners == pytest.approx(expected(coarse, RING, zone), abs=1e-6, rel=0)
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
    assert "not in the output: 3DSOLID (1), REGION (1)" in move(coarse, tmp_path, status=2)
    assert not (tmp_path / "out.dxf").exists()
    assert "These cannot be moved" in move(coarse, tmp_path, "--allow-unmoved", status=1)
    stray = document.modelspace().add_blockref("PIN", (0, 0))  # which is drawn there too
    document.saveas(tmp_path / "in.dxf")
    assert f"feature {stray.dxf.handle} (INSERT) has a vertex outside" in move(coarse, tmp_path, status=2)


def test_thai_text_under_a_western_code_page_keeps_its_bytes(coarse, tmp_path):
    document, letters = ezdxf.new("R12"), "".join(map(chr, range(0xE01, 0xE3B))).encode("cp874")
    document.modelspace().add_text("TEXT HERE").set_placement(RING[0])
    document.saveas(tmp_path / "in.dxf")
    (tmp_path / "in.dxf").write_bytes((tmp_path / "in.dxf").read_bytes().replace(b"TEXT HERE", letters))
    move(coarse, tmp_path)
    assert letters in (tmp_path / "out.dxf").read_bytes()


def tags(*items):
    return "".join(f"{code}\n{value}\n" for code, value in zip(items[::2], items[1::2], strict=True))


@pytest.mark.parametrize(("version", "end"), [(None, "\r\n"), ("AC1006", "\r"), ("AC1009", "\n"), ("AC1014", "\r\n")])
def test_a_bare_or_old_drawing_keeps_its_version_and_every_entity(coarse, tmp_path, version, end):
    def text(corners):
        header = tags(0, "SECTION", 2, "HEADER", 9, "$ACADVER", 1, version, 0, "ENDSEC") if version else ""
        points = [each for x, y in corners for each in (10, x, 20, y)]
        entities = tags(0, "LWPOLYLINE", 8, "PARCEL", 90, 3, 70, 1, *points, 0, "MTEXT", *points[:4], 1, "deed 12")
        return (
            tags(999, "a script") + header + tags(0, "SECTION", 2, "ENTITIES") + entities + tags(0, "ENDSEC", 0, "EOF")
        )

    (tmp_path / "in.dxf").write_text(text(RING), newline=end)
    move(coarse, tmp_path)
    written, number = (tmp_path / "out.dxf").read_bytes().decode(), r"\d{6,}\.\d+"
    wanted = tags(999, record_of(coarse)) + re.sub(number, "x", text(RING))
    assert re.sub(number, "x", written) == wanted.replace("\n", end)
    corners = np.array(re.findall(number, written), float).reshape(-1, 2)
    assert corners == pytest.approx(expected(coarse, [*RING, RING[0]]), abs=1e-6, rel=0)


@pytest.mark.parametrize("zone", [47, 48])
@pytest.mark.parametrize("normal", [(0, 0, 1), (0, 0, -1), (0.3, 0.1, 1), (0.001, 0, 1)])
def test_heights_stay_in_any_plane(coarse, tmp_path, zone, normal):
    system = OCS(normal)
    corner = system.from_wcs(Vec3(E, N, 850))
    outline, own = [corner.vec2 + each for each in Vec2.list([(0, 0), (9, 0), (9, 5)])], {"extrusion": system.uz}

    def fill(space):
        space.doc.blocks.new("POST").add_line((0, 0, 0), (1, 0, 3))
        space.add_lwpolyline(outline, dxfattribs=own | {"elevation": corner.z})
        space.add_polyline2d(outline, dxfattribs=own | {"elevation": (0, 0, corner.z)})
        space.add_hatch(dxfattribs=own | {"elevation": (0, 0, corner.z)}).paths.add_polyline_path(outline)
        space.add_arc(corner, 4, 10, 80, dxfattribs=own)
        space.add_blockref("POST", corner, dxfattribs=own)

    old, new, _ = moved(coarse, tmp_path, fill, zone=zone)
    # A tilted entity is scaled within its own plane, so its heights change by the scale over its own size.
    allowed_m = 1e-5 if abs(normal[2]) == 1 and not normal[0] else 5e-3 if zone == 48 else 1e-4
    for before, after in zip(old, new, strict=True):
        wanted = np.column_stack([expected(coarse, drawn(before), zone), drawn(before)[:, 2]])
        assert drawn(after) == pytest.approx(wanted, abs=allowed_m, rel=0), before


@pytest.mark.parametrize("zone", [47, 48])
@pytest.mark.parametrize("curve", ["arc", "clockwise arc", "ellipse", "clockwise ellipse", "circle"])
def test_a_hatch_stays_closed_and_keeps_its_area(coarse, tmp_path, zone, curve):
    def fill(space):
        hatch, ccw = space.add_hatch(), "clockwise" not in curve
        hatch.set_pattern_fill("ANSI31")
        hatch.set_seed_points([(5, 5)])  # as after the hatch was moved there from elsewhere
        edges, ends = hatch.paths.add_edge_path(), [(E, N), (E + 200, N)]
        if curve != "circle":
            edges.add_line(*ends[:: 1 if ccw else -1])
        if "ellipse" in curve:
            edges.add_ellipse((E + 100, N), (100, 0), 0.5, 0, 180, ccw)
        else:
            edges.add_arc((E + 100, N), 100, 0, 360 if curve == "circle" else 180, ccw)

    _, (hatch,), _ = moved(coarse, tmp_path, fill, zone=zone)
    if curve != "circle":
        line, arc = hatch.paths[0].edges
        assert line.end.distance(arc.real_start_point) < 1e-7 and line.start.distance(arc.real_end_point) < 1e-7
    (before,), (after,) = (shapes_in(tmp_path / name) for name in ("in.dxf", "out.dxf"))
    scale = np.hypot(*np.diff(expected(coarse, [(E, N), (E + 200, N)], zone), axis=0)[0]) / 200
    assert after.geom_type == "Polygon" and after.area / before.area == pytest.approx(scale**2, abs=1e-5)


@pytest.mark.parametrize("zone", [47, 48])
@pytest.mark.parametrize("options", [[], ["--skip-outside"]])
def test_what_is_anchored_at_the_origin_moves_where_it_is_drawn(coarse, tmp_path, zone, options):
    wide = [(E, N), (E + 9000, N), (E + 9000, N + 9000)]

    def fill(space):
        space.doc.blocks.new("SHEET").add_lwpolyline(wide)
        space.doc.blocks.new("PLOT").add_lwpolyline(RING)
        space.doc.blocks.new("OUTER").add_blockref("PLOT", (0, 0))
        for name in ("SHEET", "PLOT", "OUTER"):
            space.add_blockref(name, (0, 0))
        shape = space.add_mpolygon()
        shape.paths.add_polyline_path([(x - E, y - N) for x, y in RING])
        shape.dxf.offset_vector = (E, N)
        space.add_ordinate_x_dim((E, N), (0, 5)).render()

    _, new, said = moved(coarse, tmp_path, fill, *options, zone=zone)
    sheet, plot, outer, shape, dimension = new
    assert drawn(sheet)[:, :2] == pytest.approx(expected(coarse, wide, zone), abs=1e-6, rel=0) and "explode" not in said
    for each in (plot, outer):
        assert drawn(each)[:, :2] == pytest.approx(expected(coarse, RING, zone), abs=2e-4, rel=0)
    corners = np.array(shape.paths[0].vertices)[:, :2] + shape.dxf.offset_vector.xyz[:2]
    assert corners == pytest.approx(expected(coarse, RING, zone), abs=1e-6, rel=0)
    assert dimension.dxf.defpoint2.vec2.distance(Vec2(expected(coarse, [(E, N)], zone)[0])) < 1e-6
    assert dimension.dxf.defpoint == (0, 0, 0)


def test_a_wide_block_that_must_move_whole_is_refused(coarse, tmp_path):
    def fill(space):
        space.doc.blocks.new("ROAD").add_line((0, 0), (20_000, 0))
        space.add_blockref("ROAD", (E, N))

    said = moved(coarse, tmp_path, fill, "--accept", "block")[2]
    assert re.search(r"block ROAD are up to 0\.0\d\d m.*explode", said)
    assert "--accept block" in move(coarse, tmp_path, status=2)


@pytest.mark.parametrize("zone", [47, 48])
def test_text_turns_with_the_drawing_and_an_attribute_follows_its_block(coarse, tmp_path, zone):
    def fill(space):
        space.doc.blocks.new("PEG").add_circle((0, 0), 1)
        attribute = space.add_blockref("PEG", (E, N)).add_attrib("DEED", "x", (E + 2, N))
        attribute.embed_mtext(space.add_mtext("one\\Ptwo", dxfattribs={"insert": (E + 2, N)}))
        space.add_text("a", height=2).set_placement((E, N))
        space.add_shape("s", (E, N))

    _, new, _ = moved(coarse, tmp_path, fill, zone=zone)
    here, there = Vec2.list(expected(coarse, [(E, N), (E + 2, N)], zone))
    (block,), (text,), (shape,) = map(new.query, ("INSERT", "TEXT", "SHAPE"))
    assert block.attribs[0].virtual_mtext_entity().dxf.insert.vec2.distance(there) < 1e-5
    assert shape.dxf.insert.vec2.distance(here) < 1e-6
    assert [text.dxf.rotation, block.dxf.rotation] == pytest.approx([(there - here).angle_deg] * 2, abs=1e-4)
    assert [text.dxf.height, 2 * block.dxf.xscale] == pytest.approx([here.distance(there)] * 2, abs=1e-5)


def test_the_extent_holds_circles_and_bulges(coarse, tmp_path):
    def fill(space):
        space.add_circle((E, N), 50)
        space.add_lwpolyline([(E + 100, N, 1), (E + 100, N + 400, 0)], "xyb")

    _, new, _ = moved(coarse, tmp_path, fill)
    box = bbox.extents(new)
    for low, high in ((new.doc.header["$EXTMIN"], new.doc.header["$EXTMAX"]), (new.dxf.extmin, new.dxf.extmax)):
        assert (*Vec2(low), *Vec2(high)) == pytest.approx((*box.extmin.xyz[:2], *box.extmax.xyz[:2]), abs=1e-3, rel=0)


def test_an_entity_outside_is_left_out_whole(coarse, tmp_path):
    def fill(space):
        space.add_polyline2d([(E, N), (E, 1000)])
        space.add_point((E, N))

    _, new, said = moved(coarse, tmp_path, fill, "--skip-outside", status=1)
    assert [each.dxftype() for each in new] == ["POINT"] and "(POLYLINE)" in said
    assert b"VERTEX" not in (tmp_path / "out.dxf").read_bytes().partition(b"ENTITIES")[2]


@pytest.mark.parametrize(("inner", "message"), [("LOOP", "holds itself"), ("PEG", "more than the limit")])
def test_blocks_that_would_never_end_are_refused(coarse, tmp_path, inner, message):
    document = ezdxf.new()
    document.blocks.new("PEG").add_point((0, 0))
    document.blocks.new("LOOP").add_blockref(inner, (1, 1)).grid((30_000, 30_000))
    document.modelspace().add_blockref("LOOP", (E, N))
    document.saveas(tmp_path / "in.dxf")
    assert message in move(coarse, tmp_path, status=2)


def by_proj(points):
    return np.array([by_epsg_1304.transform(*each) for each in points])


INDIAN = "--projection", "EPSG:24047", "--model", "EPSG:1304", "--out-projection", "EPSG:32647"
by_epsg_1304 = pyproj.Transformer.from_pipeline(
    "+proj=pipeline +step +inv +proj=utm +zone=47 +ellps=evrst30 +step +proj=cart +ellps=evrst30 "
    "+step +proj=helmert +x=210 +y=814 +z=289 +step +inv +proj=cart +ellps=WGS84 +step +proj=utm +zone=47 +ellps=WGS84"
)


def from_indian(document, folder):
    document.saveas(folder / "in.dxf")
    assert "Checked:" in call("transform", folder / "in.dxf", "-o", folder / "out.dxf", *INDIAN).stdout
    return ezdxf.readfile(folder / "out.dxf").modelspace()


def test_a_block_at_the_origin_is_not_placed_by_its_attribute(tmp_path):
    document = ezdxf.new()
    document.blocks.new("PARCEL").add_lwpolyline(RING)
    document.blocks.new("SHEET").add_blockref("PARCEL", (0, 0))
    document.modelspace().add_blockref("SHEET", (0, 0)).add_attrib("DEED", "12", RING[1])
    parcel = next(
        each for each in recursive_decompose(from_indian(document, tmp_path)) if each.dxftype() == "LWPOLYLINE"
    )
    assert np.abs(np.array(parcel.get_points("xy")) - by_proj(RING)).max() < 0.001


def test_wide_centred_text_is_checked_at_its_middle(tmp_path):
    document = ezdxf.new()
    text = document.modelspace().add_text("SHEET 12", height=150, dxfattribs={"halign": 1, "valign": 2})
    text.dxf.align_point, text.dxf.insert = (E, N), (E - 3000, N - 75)
    assert np.abs(from_indian(document, tmp_path)[0].dxf.align_point.xyz[:2] - by_proj([(E, N)])).max() < 0.001


def test_hatches_whose_rings_touch_pass_however_gdal_nests_them(tmp_path):
    document, dice = ezdxf.new(), np.random.default_rng(0)
    for x, y in dice.uniform((E, N), (E + 500, N + 500), (40, 2)):
        paths = document.modelspace().add_hatch().paths
        paths.add_polyline_path([(x, y), (x + 30, y + 10), (x + 30, y + 40), (x, y + 40)])
        paths.add_polyline_path([(x + 9, y + 3), (x + 21, y + 7), (x + 15, y + 20)])
    before = [path.vertices[0][:2] for hatch in document.modelspace() for path in hatch.paths]
    after = [path.vertices[0][:2] for hatch in from_indian(document, tmp_path) for path in hatch.paths]
    assert np.abs(after - by_proj(before)).max() < 0.001
