"""Random layers that GDAL writes in each format are moved to each format, and read by GDAL again."""

import datetime as dt
import os
import re

import numpy as np
import pyarrow as pa
import pytest
import shapely

from tests.layers.support import UTM, expected, table_in, write

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Measured")]

SEEDS = int(os.environ.get("DATUMGRID_LAYER_SEEDS", 2))
FORMATS = ".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".parquet"
NAMES = "ROWID", "oid", "fid", "id", "geom", "order", "two words", 'a "b"', "it's", "ที่ดิน", "a.b", "Name", "x" * 14
TEXTS = "", " ", "0012", "12:30", "2563-02-29", "ที่ดิน", "Győr", 'a "b", c', "<b>&amp;", "=1+1", "a\nb", "null", "é" * 200
NUMBERS = 0.1, -1e-7, 1 / 3, 123456789.123456, 1e20, 0.0
INTEGERS = 0, -1, 127, -128, 2**31, 2**53 + 1, -(2**62)
DATES = dt.date(2020, 2, 29), dt.date(1899, 12, 31), dt.date(2567, 1, 1)
SHAPEFILE_KINDS = ["Point"], ["MultiPoint"], ["LineString", "MultiLineString"], ["Polygon", "MultiPolygon"]
ALL_KINDS = [kind for each in SHAPEFILE_KINDS for kind in each] + ["GeometryCollection"]


def random_geometry(random, kind, has_z):
    centre = random.uniform([5.5e5, 1.3e6], [7.5e5, 1.9e6])

    def ring(radius, count=None):
        angles = np.linspace(0, 2 * np.pi, count or random.integers(4, 9), endpoint=False)[:: random.choice([1, -1])]
        xy = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.column_stack([xy, random.uniform(1, 900, len(xy))]).round(3)[:, : 2 + has_z]

    if kind in ("Point", "LineString", "Polygon"):
        holes = [ring(5)] if random.random() < 0.5 else []
        return {"Point": shapely.Point(ring(9)[0]), "LineString": shapely.LineString(ring(9))}.get(
            kind, shapely.Polygon(ring(90), holes)
        )
    kinds = ["Point", "Polygon", "LineString"] if kind == "GeometryCollection" else [kind.removeprefix("Multi")] * 2
    return getattr(shapely, kind)([random_geometry(random, each, has_z) for each in kinds])


def random_layer(random, path, kinds):
    count, has_z = random.integers(1, 12), random.random() < 0.4
    shapes = [random_geometry(random, random.choice(kinds), has_z) for _ in range(count)]
    shapes = [None if row and random.random() < 0.15 else each for row, each in enumerate(shapes)]
    if path.suffix == ".kml":
        shapes = shapely.transform(
            shapes, lambda x, y, *z: (*UTM(x, y, inverse=True), *z), include_z=has_z, interleaved=False
        )
    pools = (TEXTS, pa.string()), (NUMBERS, pa.float64()), (INTEGERS, pa.int64()), (DATES, pa.date32())
    fields = {}
    for name in random.choice(NAMES, random.integers(1, 5), replace=False):
        pool, kind = pools[random.integers(len(pools))]
        values = [None if random.random() < 0.2 else pool[random.integers(len(pool))] for _ in range(count)]
        fields[name.encode()[:9].decode() if path.suffix == ".shp" else str(name)] = pa.array(values, kind)
    options = {
        ".gpkg": {"FID": "key", "GEOMETRY_NAME": "outline"},
        ".shp": {"ENCODING": "UTF-8"},
        ".fgb": {"SPATIAL_INDEX": "YES" if all(shapes) else "NO"},
    }.get(path.suffix)
    if path.suffix == ".kml":
        fields.pop('a "b"', None)  # GDAL would write broken XML
    if path.suffix == ".geojson":
        fields.pop("id", None)  # GDAL would take it for the key, and renumber the features
    kind = str(1000 * has_z) if path.suffix != ".shp" else "Unknown"
    crs = "EPSG:4326" if path.suffix == ".kml" else "EPSG:32647"
    return write(path, shapely.to_wkt(shapes, -1), crs, kind, options=options, **fields)


def described(path):
    """Each feature's vertices in UTM, as a sorted array with no repeats; and each field's values."""
    table = table_in(path)
    vertices = []
    for shape in shapely.from_wkb(table.columns[-1].to_pylist()):
        xyz = np.nan_to_num(shapely.get_coordinates(shape, include_z=True))
        if len(xyz) and abs(xyz[0, 0]) < 180:
            xyz[:, 0], xyz[:, 1] = UTM(xyz[:, 0], xyz[:, 1])
        vertices.append(xyz)
    return vertices, dict(zip(table.column_names[:-1], (each.to_pylist() for each in table.columns), strict=False))


def is_same(old, new):
    """A format may change a value's type, as KML makes text of a date."""
    texts = [str(old), *(f"{old:.{digits}g}" for digits in (15, 17) if isinstance(old, float))]
    return old == new or (old is not None and new in texts)


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
def test_every_vertex_and_value_comes_through(move, coarse, tmp_path, source, target):
    for seed in range(SEEDS * (3 if source == target else 1)):
        random = np.random.default_rng([seed, FORMATS.index(source), FORMATS.index(target)])
        kinds = SHAPEFILE_KINDS[random.integers(4)] if ".shp" in (source, target) else ALL_KINDS
        path = random_layer(random, tmp_path / f"in{seed}{source}", kinds)
        out, said = move(path, f"out{seed}{target}", *["--accept=lost-values"] * (source != target))
        (before, fields), (after, written) = described(path), described(out)

        assert len(after) == len(before)
        for old, new in zip(before, after, strict=True):
            wanted = np.column_stack([expected(coarse, old[:, :2]), old[:, 2]]) if len(old) else old
            gaps = np.abs(wanted[:, None] - new).max(axis=2)
            assert len(new) == len(old) and (not len(old) or max(gaps.min(0).max(), gaps.min(1).max()) < 2e-5)
            assert source != target or not len(old) or gaps.diagonal().max() < 2e-5
        if source == target:
            assert written == fields and "Note: A" not in said
        for name, values in fields.items():
            is_named = re.search(rf"field {re.escape(name)} ", said)
            columns = [each for each in written.values() if all(map(is_same, values, each))]
            assert columns or is_named or not any(values), (seed, name, values, written, said)
