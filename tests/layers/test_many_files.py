"""`transform` on an archive of files."""

import hashlib
import os
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest

from tests.layers.support import FAR, PARCELS, expected, vertices_in, write
from tests.support import call, start, wait_for

pytestmark = pytest.mark.slow


def summary_in(folder):
    return pd.read_csv(folder / "summary.csv", index_col="input", encoding="utf-8-sig")


def times_in(folder):
    return {
        path: path.stat().st_mtime_ns for path in folder.rglob("*.*") if path.name[0] not in ".s" and path.is_file()
    }


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "archive"
    (folder / "เหนือ" / "2020").mkdir(parents=True)
    write(folder / "a.gpkg", PARCELS)
    write(folder / "เหนือ" / "b.shp", PARCELS[2:], "EPSG:32648", "Polygon")
    write(folder / "เหนือ" / "2020" / "c.gdb", PARCELS, kind="Polygon")
    (folder / "marks.csv").write_text("name,lat,lon\nP1,13.75,100.5\nP2,18.8,99\n")
    (folder / "=grid.csv").write_text("name,easting,northing\nP1,667234.896,1536970.599\n")
    for name in ("README.txt", "deeds.pdf", ".DS_Store", "~$marks.xlsx"):
        (folder / name).write_text("no coordinates")
    return folder


def test_a_folder_gives_what_each_file_gives_alone(coarse, archive, tmp_path):
    out = tmp_path / "moved"
    call("transform", archive, "--release", coarse, "--projection=EPSG:32647", "-o", out)
    rows = summary_in(out)
    assert rows["outcome"].to_dict() == {
        **dict.fromkeys(["'=grid.csv", "a.gpkg", "marks.csv", "เหนือ/2020/c.gdb", "เหนือ/b.shp"], "done"),
        **dict.fromkeys(["README.txt", "deeds.pdf"], "skipped"),
    }
    assert vertices_in(out / "a.gpkg") == pytest.approx(expected(coarse, vertices_in(archive / "a.gpkg")), abs=1e-6)
    for name, result in (("เหนือ/b.shp", "เหนือ/b.shp"), ("เหนือ/2020/c.gdb", "เหนือ/2020/c.gdb.gpkg")):
        alone = tmp_path / f"alone{(out / result).suffix}"
        call("transform", archive / name, "--release", coarse, "-o", alone)
        assert np.array_equal(vertices_in(alone), vertices_in(out / result)) and rows["output"][name] == result
    assert (out / "marks.csv").read_text() == call("transform", archive / "marks.csv", "--release", coarse).stdout

    row = rows.loc["a.gpkg"]
    assert (row["features"], row["vertices"], row["release"]) == (3, 17, coarse.name)
    for key, folder in (("input_sha256", archive), ("output_sha256", out)):
        assert row[key] == hashlib.sha256((folder / "a.gpkg").read_bytes()).hexdigest()
    shifts_m = np.hypot(*(vertices_in(out / "a.gpkg") - vertices_in(archive / "a.gpkg")).T)
    assert (row["least_shift_m"], row["largest_shift_m"]) == pytest.approx((shifts_m.min(), shifts_m.max()), abs=2e-4)
    assert 0.05 < rows["least_shift_m"]["marks.csv"] < rows["largest_shift_m"]["marks.csv"] < 0.25


def test_a_bad_file_stops_only_itself_and_a_second_run_does_what_is_left(coarse, archive, tmp_path):
    out = archive / "moved"
    command = "transform", archive, "--release", coarse, "-o", out
    (archive / "cut.gpkg").write_bytes((archive / "a.gpkg").read_bytes()[:5000])
    write(archive / "far.gpkg", [FAR])
    (archive / "plan.dwg").write_bytes(b"AC1027" + bytes(99))
    (archive / "summary.csv").write_text("lat,lon\n13,100\n")
    told = call(*command, status=1).stderr
    failed = summary_in(out).query("outcome == 'failed'")["message"]
    assert set(failed.index) == {"'=grid.csv", "cut.gpkg", "far.gpkg", "plan.dwg", "summary.csv"}
    assert "outside the grid" in failed["far.gpkg"] and "Failed: far.gpkg" in told and not (out / "far.gpkg").exists()

    before = times_in(out)
    for name in ("=grid.csv", "cut.gpkg", "far.gpkg", "plan.dwg", "summary.csv"):
        (archive / name).unlink()
    write(archive / "far.gpkg", PARCELS)
    (out / "marks.csv").unlink()
    (archive / "เหนือ" / "b.cpg").write_text("874")
    assert "An earlier run had done 2." in call(*command).stderr
    again = {path.stem for path, time in times_in(out).items() if before.get(path) != time}
    assert {stem.split(".")[0] for stem in again} == {"far", "marks", "b"} and len(summary_in(out)) == 7

    assert "earlier run" not in call(*command, "--method=helmert").stderr


def test_nothing_of_the_users_is_lost(coarse, archive, tmp_path):
    out = tmp_path / "moved"
    command = "transform", archive / "a.gpkg", archive / "marks.csv", "--release", coarse
    for place, cause in (([], "need a folder"), (["-o", tmp_path / "all.gpkg"], "need a folder")):
        assert cause in call(*command, *place, status=2).stderr
    assert "holds the inputs" in call("transform", archive, "--release", coarse, "-o", archive, status=2).stderr
    original = (archive / "a.gpkg").read_bytes()
    assert "replace the input" in call(*command, "-o", archive, "--overwrite", status=1).stderr
    assert (archive / "a.gpkg").read_bytes() == original

    call(*command, "-o", out)
    (out / "marks.csv").write_text("my edits")
    assert "has been changed" in call(*command, "-o", out, status=1).stderr
    assert (out / "marks.csv").read_text() == "my edits"
    call(*command, "-o", out, "--overwrite")
    twice = call("transform", out, "--release", coarse, "-o", tmp_path / "twice", status=1)
    assert "2 failed, 1 skipped" in twice.stderr


def test_a_shells_list_of_a_shapefiles_parts_is_one_input(coarse, archive, tmp_path):
    call("transform", *(archive / "เหนือ").glob("b.*"), "--release", coarse, "-o", tmp_path / "moved")
    assert list(summary_in(tmp_path / "moved").index) == ["b.shp"]


@pytest.fixture
def many(tmp_path):
    (folder := tmp_path / "many").mkdir()
    write(folder / "0.gpkg", PARCELS)
    for number in range(1, 60):
        shutil.copy(folder / "0.gpkg", folder / f"{number}.gpkg")
    return folder


@pytest.mark.parametrize("whole_run", [True, False])
def test_a_killed_process_loses_nothing(coarse, many, tmp_path, whole_run):
    out = tmp_path / "moved"
    command = "transform", many, "--release", coarse, "-o", out
    with start(*command) as process:
        wait_for(lambda: list(out.glob("*.gpkg")), "the first result")
        parent = psutil.Process(process.pid)
        workers = [child for child in parent.children() if "spawn_main" in " ".join(child.cmdline())]
        for victim in [parent, *workers] if whole_run else workers[:1]:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        process.communicate()
    if whole_run:
        call(*command)
    assert set(summary_in(out)["outcome"]) == {"done"} and len(list(out.glob("*.gpkg"))) == 60
    assert not [path for path in out.iterdir() if path.is_dir()]


def test_a_name_in_no_encoding(coarse, many, tmp_path):
    odd = many / os.fsdecode(b"\xe1\xbb\xc5\xa7.gpkg")
    (many / "1.gpkg").rename(odd)
    call("transform", odd, many / "0.gpkg", "--release", coarse, "-o", tmp_path / "moved")
    assert (tmp_path / "moved" / odd.name).exists() and len(summary_in(tmp_path / "moved")) == 2
