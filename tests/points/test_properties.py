"""Seeded property tests of our own parsers and writers."""

from contextlib import suppress
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import InputError
from datumgrid.io.points.cell_text import CellError
from datumgrid.io.points.extract.writer import OutputColumn, write_table
from datumgrid.io.points.files import parse_points, read_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.angles import format_dms, parse_angle
from datumgrid.io.points.parse.lengths import parse_length
from tests.points.test_reader import SAME_AS_CLEAN, sinex_rows

numberish = st.text("0123456789 .,:-+°'\"NSEWdmse๑−\n\t;#", max_size=24) | st.text(max_size=12)
names = st.text('aZ09 ,;"#=+-@/<&ขéก', min_size=1, max_size=8).map(str.strip).filter(bool)
SEEDS = [
    *(content.encode() if isinstance(content, str) else content for content in SAME_AS_CLEAN.values()),
    f"%=SNX\n+SOLUTION/ESTIMATE\n{sinex_rows('BKK1', 1, 1132000)}-SOLUTION/ESTIMATE\n".encode(),
    f"NUM  STATION NAME   X (M)\n\n  1  {'BKK1':16}{-1132000:15.5f}{6092000:15.5f}{1504000:15.5f}    A\n".encode(),
]


@given(st.floats(-180, 360))
def test_any_angle_is_read_back(angle):
    assert parse_angle(format_dms(angle), "longitude") == pytest.approx(angle, abs=0.51e-5 / 3600)


@settings(max_examples=40)
@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
@given(
    rows=st.lists(
        st.tuples(names, st.floats(-90, 90), st.floats(-180, 180), st.none() | st.floats(-500, 9000)),
        min_size=1,
        max_size=6,
    )
)
def test_any_table_is_read_back(tmp_path, suffix, rows):
    labels, *numbers = zip(*rows, strict=True)
    lat, lon, height = np.array(numbers, dtype=float)
    columns = [("name", pa.array(labels), None), ("latitude", lat, 10), ("longitude", lon, 10), ("height", height, 4)]
    write_table(tmp_path / f"table{suffix}", [[OutputColumn(*column) for column in columns]])
    points = read_points(tmp_path / f"table{suffix}", ReadOptions())
    assert points.names.to_pylist() == list(labels)
    np.testing.assert_allclose(points.coordinates, [lat, lon], rtol=0, atol=0.51e-10)
    np.testing.assert_allclose(points.height_m, height, rtol=0, atol=0.51e-4)


@settings(max_examples=500)
@given(numberish, st.booleans(), st.sampled_from([None, ".", ","]))
def test_any_cell_gives_a_number_or_our_error(text, packed, mark):
    with suppress(CellError):
        assert not np.isnan(parse_angle(text, "latitude", packed))
    with suppress(CellError):
        assert np.isfinite(parse_length(text, mark))


def assert_points_or_our_error(content, options=None):
    try:
        points = parse_points("f", content, options or ReadOptions())
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(points.coordinates).all() and len(points) == len(points.names)


@settings(max_examples=600)
@given(st.sampled_from(SEEDS), st.floats(0, 1), st.integers(0, 12), numberish.map(str.encode) | st.binary(max_size=6))
def test_any_damaged_file_gives_points_or_our_error(seed, where, cut, patch):
    at = int(where * len(seed))
    assert_points_or_our_error(seed[:at] + patch + seed[at + cut :])


@settings(max_examples=300)
@given(
    st.sampled_from(["", "name,lat,lon,h\n", "E;N;zone\n", "x y z\n"]),
    st.lists(numberish, max_size=6).map(",".join),
    st.sampled_from([None, "name,lat,lon", "lat=a,lon=b", "=", ""]),
)
def test_any_text_gives_points_or_our_error(header, body, columns):
    assert_points_or_our_error((header + body).encode(), ReadOptions(columns=columns))


@settings(max_examples=600)
@given(
    st.floats(0, 1),
    st.integers(0, 4),
    st.sampled_from(["", "\n", "\r", ",", '"', '""', " ", "#", "\n# ", "\n,,,", "\ufeff", "ก"]),
)
def test_the_bulk_reader_of_large_files_agrees_with_the_careful_one(where, cut, patch):
    text = 'Title\r\nname,lat,lon,note\r\nP1,13.5,100.5,"a,b"\r\n"P2",14,101,\r\nP3,15,102,x\r\n'
    at = int(where * len(text))

    def outcome():
        try:
            points = parse_points("f", (text[:at] + patch + text[at + cut :]).encode(), ReadOptions())
        except InputError as error:
            return str(error)
        others = [(heading, column.to_pylist()) for heading, column in points.others.values()]
        return points.names.to_pylist(), points.coordinates.tolist(), points.lines.tolist(), others, points.findings

    with mock.patch("datumgrid.io.points.extract.kinds.delimited._BULK_BYTES", 0):
        in_bulk = outcome()
    assert in_bulk == outcome()
