"""A file read in blocks gives what it gives when it is read whole, wherever the blocks end."""

import gzip
import io
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import InputError
from datumgrid.findings import ACCEPTABLE_NAMES, Policy
from datumgrid.io.points import limits
from datumgrid.io.points.extract.kinds import delimited
from datumgrid.io.points.extract.writer import fixed, write_stream
from datumgrid.io.points.files import open_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_blocks import transform_blocks
from datumgrid.transform.tables.transform_points import transform_points
from tests.support import call, run

ROWS = 60


def table(header, row, late="", at=50):
    rows = [row.format(n=n, lat=13 + n * 0.0873, lon=100 + n * 0.0691, e=600000 + 37.5 * n) for n in range(ROWS)]
    return "\n".join([header, *rows[:at], *filter(None, [late]), *rows[at:], ""])


PLAIN = "name,lat,lon,h", "P{n},{lat:.4f},{lon:.4f},1.5"
UTM = "name,E,N,zone", "P{n},{e},1536970.5,47"
# Each has a late row that bears on the whole file, and what the outcome must hold.
FILES = {
    "a bad value": (table(*PLAIN, "P,13.x,100,1"), "line 52"),
    "a Thai name": (table(*PLAIN, "หมุด,13,100,1"), "หมุด"),
    "a code page": (table(*PLAIN, "หมุดหลัก,13,100,1").encode("cp874"), "read as cp874"),
    "UTF-16": (table(*PLAIN, "หมุด,13,100,1").encode("utf-16"), "หมุด"),
    "gzip": (gzip.compress(table(*PLAIN).encode()), "P59"),
    "no names": (table("lat,lon", "{lat},{lon}"), "\n60,"),
    "the geoid": (table(*PLAIN, "# heights are above mean sea level"), "was not read as a height"),
    "a point in a comment": (table(*PLAIN, "#P,13,100,1", 3), "line 5)"),
    "a second table": (table(*PLAIN, "name,lat,lon,h\nP0,13.000001,100,1"), "two tables"),
    "totals": (table(*PLAIN) + "Total,13,100,1\n", "is not a point"),
    "cut short": (table(*PLAIN) + "P,13,100", "ends in the middle"),
    "a cell on many lines": (table("name,lat,lon,note", PLAIN[1], 'P,13,100,"' + "word\n" * 300 + '"'), "P59"),
    "an unheaded column": (table("name,lat,lon,", "P{n},{lat},{lon},", "P,13,100,late"), "column_4"),
    "a hemisphere": (table("lat,NS,lon", "{lat},N,{lon}", "13,S,100").replace("13.0,N", "13.0,"), "line 2"),
    "another zone": (table(*UTM, "P,500000,1536970,48"), "zone of its zone column"),
    "metres": (table("name,E,N", "P{n},{e},1536970.5", "P,600000 m,1536970.5"), "(m, in"),
    "two kinds": (
        table("lat,lon,E,N", "13.751234,100.512345,663510.4,1520727.4", "13.751234,100.512345,663610.4,1520727.4"),
        "on line 52",
    ),
    "spaces": (table("name lat  lon note", " P{n}\t{lat} {lon}  x", 'P 13 100 "a b"\nQ 13 100'), ",a b"),
    "old Mac": (table(*PLAIN).replace("\n", "\r"), "P59"),
}


@pytest.fixture(scope="module")
def outcome(coarse, tmp_path_factory):
    pipeline = replace(Pipeline.by_release(coarse, None), policy=Policy.of(ACCEPTABLE_NAMES))
    path = tmp_path_factory.mktemp("blocks") / "points"

    def of(content, block_bytes=limits.BLOCK_BYTES, in_bulk=False, columns=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        crs, out = "EPSG:32647" if b",E,N" in path.read_bytes()[:20] else None, io.BytesIO()
        projection = crs if path.read_bytes().startswith(b"name,E") else None

        move = partial(transform_points, projection=projection)
        small = mock.patch.object(limits, "BLOCK_BYTES", block_bytes)
        with small, mock.patch.object(delimited, "_BULK_BYTES", 0 if in_bulk else 10**9):
            try:
                with open_points(path, ReadOptions(columns=columns), projection) as file:
                    done = transform_blocks(pipeline, file, move, partial(write_stream, out))
            except InputError as error:
                assert out.getvalue() == b""
                return str(error)
        return "\n".join([out.getvalue().decode(), done.reading, *sorted(map(str, done.findings))])

    return of


@pytest.mark.parametrize("name", FILES)
def test_a_late_row_bears_on_the_whole_file(outcome, name):
    content, expected = FILES[name]
    whole = outcome(content)
    assert expected in whole
    assert outcome(content, 400, True) == outcome(content, 701) == whole


@settings(max_examples=150)
@given(
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.booleans(),
    st.lists(
        st.tuples(
            st.floats(0.3, 1),
            st.integers(0, 6),
            st.sampled_from(
                [
                    "",
                    "\n",
                    "\r\n",
                    "\r",
                    ",",
                    '"',
                    '""',
                    '"x"',
                    " ",
                    "\t",
                    "\n# ",
                    "\n,,,",
                    "\ufeff",
                    "ก",
                    "\xa0",
                    "\n--",
                    " 1 2 ",
                ]
            ),
        ),
        max_size=2,
    ),
)
def test_splitting_in_bulk_agrees_with_the_careful_reader(outcome, separator, has_header, patches):
    text = table("name,lat,lon,note", '"P{n}",{lat:.4f},{lon:.4f},x' if separator == ";" else PLAIN[1])
    text = "\n".join(text.split("\n")[0 if has_header else 1 : 9]).replace(",", separator) + "\n"
    for where, cut, patch in patches:
        at = int(where * len(text))
        text = text[:at] + patch + text[at + cut :]
    columns = None if has_header else "name,lat,lon"
    assert outcome(text, in_bulk=True, columns=columns) == outcome(text, columns=columns)


@given(st.lists(st.floats(-1e8, 1e8) | st.just(np.nan), max_size=9), st.integers(1, 10))
def test_numbers_are_formatted_as_python_does(values, decimals):
    values = np.round(np.array(values, float) / 10 ** max(0, decimals - 6), decimals)
    assert fixed(values, decimals).to_pylist() == ["" if np.isnan(each) else f"{each:z.{decimals}f}" for each in values]


def test_each_kind_of_output_over_several_blocks(coarse, tmp_path, monkeypatch):
    (tmp_path / "in.csv").write_text(FILES["a Thai name"][0], encoding="utf-8")
    pd.read_csv(tmp_path / "in.csv").to_parquet(tmp_path / "in.parquet")
    whole = pd.read_csv(io.StringIO(call("transform", tmp_path / "in.csv", "--release", coarse).stdout))
    monkeypatch.setattr(limits, "BLOCK_BYTES", 400)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 7)
    for source, suffix, read in [
        ("csv", "csv", pd.read_csv),
        ("csv", "xlsx", pd.read_excel),
        ("parquet", "parquet", pd.read_parquet),
    ]:
        call("transform", tmp_path / f"in.{source}", "--release", coarse, "-o", tmp_path / f"out.{suffix}")
        pd.testing.assert_frame_equal(read(tmp_path / f"out.{suffix}"), whole, rtol=0, atol=1e-11)
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbfname,")


@pytest.mark.slow
def test_a_bad_last_row_in_a_long_pipe_gives_no_output(coarse):
    text = "lat,lon\n" + "13.123456789,100.123456789\n" * 400_000
    done = run("transform", "-", "--release", coarse, stdin=text + "13,x\n", status=2)
    assert done.stdout == "" and "line 400002" in done.stderr
