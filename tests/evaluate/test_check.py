"""The command check, published models beside a build, and stations that are held out."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

from tests import model_files as made
from tests.model_files import by_proj
from tests.support import (
    OUTSIDE,
    RAW,
    apart_m,
    build_here,
    call,
    edit,
    found,
    model_files,
    outside_data,
    table_of,
    through_proj,
)

pytestmark = pytest.mark.slow

THAI = "--source", RAW / "checkpoints_itrf2005.csv", "--target", RAW / "checkpoints_itrf2008.csv"
FILES = "--source", "source.csv", "--target", "target.csv"
CRS = "--source-crs", "EPSG:4240", "--target-crs", "EPSG:4326"


def check(*flags, status=0):
    done = call("check", *flags, status=status)
    return pd.read_csv(io.StringIO(done.stdout), index_col="case") if status < 2 else None, done.stderr


@pytest.fixture
def marks(tmp_path, monkeypatch):
    """Sixty marks that the grid moves exactly."""
    monkeypatch.chdir(tmp_path)
    lat, lon = np.random.default_rng(1).uniform((13.05, 100.05), (14.95, 101.95), (60, 2)).T
    names = [f"M{number:02d}" for number in range(60)]
    moved = through_proj(made.shift_grid(tmp_path / "official.tif"), lat, lon)
    tables = [pd.DataFrame({"name": names, "lat": each[0], "lon": each[1]}) for each in ((lat, lon), moved)]
    for table, name in zip(tables, ("source.csv", "target.csv"), strict=True):
        table.to_csv(name, index=False)
    return tables


def build(*flags, folder="model", report=False):
    call("init", folder, *FILES, *CRS, *flags)
    config = Path(folder, "datumgrid.toml")
    edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    return build_here(config, config.parent / "out", report=report)


def test_the_thai_check_points_give_the_builds_own_figures(thai, tmp_path):
    done = call("check", *THAI, "--release", thai, "-o", tmp_path / "errors.parquet")
    assert done.stdout == (thai / "validation.csv").read_text()
    ours, theirs = (pd.read_parquet(each) for each in (tmp_path / "errors.parquet", thai / "checkpoints.parquet"))
    assert list(ours) == [*theirs, "frame"]
    assert ours["error_m"].to_numpy() == pytest.approx(theirs["error_m"], abs=1e-6)


def test_the_limit_gates_the_chosen_method(coarse):
    rmse_m = table_of(coarse)["rmse_m"]
    assert check(*THAI, "--release", coarse, "--max-rmse", rmse_m["collocation"] + 1e-5)[0].equals(table_of(coarse))
    assert "Failed" in check(*THAI, "--release", coarse, "--max-rmse", rmse_m["collocation"] - 1e-5, status=1)[1]
    table, _ = check(*THAI, "--release", coarse, "--method", "helmert", "--max-rmse", 0.03, status=1)
    assert table.index.tolist() == ["untransformed", "helmert"]
    check(*THAI, "--release", coarse, "--max-rmse", "nan", status=1)


def test_backwards_along_a_route_and_on_the_stations(coarse):
    back, _ = check("--source", THAI[3], "--target", THAI[1], "--release", coarse, "--inverse")
    route, _ = check(*THAI, "--release", coarse, "--from", "ITRF2005@2008.87", "--to", "ITRF2008@2013.81")
    assert [back["rmse_m"]["collocation"], route["rmse_m"]["route"]] == pytest.approx(
        [table_of(coarse)["rmse_m"]["collocation"]] * 2, abs=1e-5
    )
    stations = "--source", RAW / "stations_itrf2005.csv", "--target", RAW / "stations_itrf2008.csv"
    assert "flatter the grids" in check(*stations, "--release", coarse)[1]


def test_published_models_each_get_a_row(marks):
    source, target = marks
    table, said = check(*FILES, "--model", "official.tif", "--model", "EPSG:1304", "--max-rmse", 0.001)
    error_m = apart_m(*by_proj("EPSG:1304", source["lat"], source["lon"]), target["lat"], target["lon"])
    assert table.index.tolist() == ["untransformed", "official.tif", "EPSG:1304"] and "Warning" not in said
    assert table["rmse_m"]["official.tif"] == 0 and table["mean_m"]["EPSG:1304"] == pytest.approx(
        error_m.mean(), rel=1e-3
    )


def test_points_beyond_a_model_are_named_and_never_counted(marks):
    for name in ("source.csv", "target.csv"):
        with Path(name).open("a") as file:
            file.write("Far,18,99\n")
    table, said = check(*FILES, "--model", "official.tif", "-o", "errors.csv", status=1)
    assert (table["points"] == 60).all() and "Left out 1 point: Far" in said and len(pd.read_csv("errors.csv")) == 120
    table, said = check(*FILES, "--model", "EPSG:1304", "--model", "official.tif")
    assert table["points"].tolist() == [61, 61, 60] and "covers 60 of 61" in said and table["rmse_high_m"].iloc[2] == 0
    assert "input file" in check(*FILES, "--model", "EPSG:1304", "-o", "target.csv", status=2)[1]


def test_projected_files_keep_their_frames_ellipsoids(marks):
    for table, name, crs in zip(marks, ("source.csv", "target.csv"), ("EPSG:24047", "EPSG:32647"), strict=True):
        easting, northing = pyproj.Proj(crs)(table["lon"], table["lat"])
        table[["name"]].assign(E=easting, N=northing).to_csv(name, index=False)
    for flags in (("--projection", "EPSG:32647"), ("--source-crs", "EPSG:24047", "--target-crs", "EPSG:32647")):
        assert check(*FILES, "--model", "official.tif", *flags)[0]["max_m"]["official.tif"] < 1e-5


def test_a_build_is_compared_at_its_own_points_and_can_be_rebuilt(marks, tmp_path):
    made.ntv2(tmp_path / "old.gsb")
    made.shift_grid(
        tmp_path / "back.tif", [-each for each in made.shifts_arcsec()], crs="EPSG:4326", target_crs_epsg_code="4240"
    )
    compared = "official.tif", "old.gsb", "back.tif", "EPSG:1304"
    release = build("--hold-out", 5, *(word for each in compared for word in ("--compare", each)), report=True)
    table, cross = table_of(release.folder), table_of(release.folder, "cross_validation.csv")
    assert table.index.tolist() == cross.index.tolist() == ["untransformed", "helmert", "collocation_local", *compared]
    assert (table["points"] == 12).all() and (cross["all_points"] == 48).all()
    assert (
        table["rmse_m"]["official.tif"] == 0 and table["rmse_m"]["old.gsb"] == 0 and table["rmse_m"]["back.tif"] < 0.5
    )
    report = (release.folder / "report.html").read_text(encoding="utf-8")
    assert "may have been made from the check" in report and "stated accuracy 5 m" in report and "backwards" in report
    assert str(tmp_path) not in json.dumps(release.manifest) + report
    shutil.copytree(release.folder / "inputs", tmp_path / "elsewhere" / "inputs")
    again = build_here(tmp_path / "elsewhere" / "inputs" / "datumgrid.toml", tmp_path / "elsewhere" / "out")
    assert model_files(again) == model_files(release)
    assert table_of(again.folder).equals(table.drop(list(compared[:3])))  # other people's files are not kept


def test_a_baseline_never_gates(marks, tmp_path):
    made.shift_grid(tmp_path / "corner.tif", corner=(101, 14))
    call("init", "model", *FILES, *CRS, "--compare", "corner.tif")
    config = tmp_path / "model" / "datumgrid.toml"
    edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    edit(config, "# max_rmse_m = 0.05", "max_rmse_m = 5")
    release = build_here(config, tmp_path / "out")
    row = table_of(release.folder).loc["corner.tif"]
    assert not release.manifest["rejected"] and row["rmse_m"] > 5 and 0 < row["points"] < 60
    made.shift_grid(tmp_path / "corner.tif", corner=(10, 50))
    moved_away = build_here(config, tmp_path / "out", report=True).manifest
    assert "covers 0 of 60 stations" in " ".join(found(moved_away)) and not moved_away["rejected"]
    assert moved_away["fingerprint"] != release.manifest["fingerprint"]
    assert "covers none" in call("init", "other", *FILES, *CRS, "--compare", "corner.tif", status=2).stderr


def test_a_deformation_model_is_compared_at_the_frames_epoch_and_not_published(marks, tmp_path):
    path = made.deformation_model(tmp_path / "linz", "EPSG:4240", "EPSG:4326")
    assert "epoch_year" in call("init", "model", *FILES, *CRS, "--compare", path, status=2).stderr
    release = build("--compare", path, "--target-epoch", 2020)
    assert not [name for name in release.files if name.endswith(("model.json", "rates.tif"))]
    assert 0.05 < abs(table_of(release.folder)["mean_gain_m"]["model.json"]) < 0.32


def test_the_held_out_stations_survive_reordered_and_added_rows(marks, tmp_path):
    source, target = marks
    source.sample(frac=1, random_state=0).to_csv("source.csv", index=False)
    first = build("--hold-out", 5)
    held = set(pd.read_parquet(first.folder / "checkpoints.parquet")["name"])
    assert held == set(source["name"][4::5]) and not held & set(
        pd.read_parquet(first.folder / "stations.parquet")["name"]
    )
    for table, name in ((source, "source.csv"), (target, "target.csv")):
        pd.concat([table[:1].assign(name="A first"), table[:-1][::-1]]).to_csv(name, index=False)
    second = build_here(tmp_path / "model" / "datumgrid.toml", tmp_path / "model" / "out")
    assert set(pd.read_parquet(second.folder / "checkpoints.parquet")["name"]) == held - {"M59"}
    assert "validation.hold_out names no station: M59." in found(second.manifest)
    assert "none of 60" in call("init", "other", *FILES, *CRS, "--hold-out", 61, status=2).stderr


@outside_data
def test_nadcon5_at_the_check_points_of_guam():
    folder = OUTSIDE / "guam"
    files = "--source", folder / "check_source.csv", "--target", folder / "check_target.csv"
    row = check(*files, "--model", folder / "official.tif")[0].loc["official.tif"]
    assert [row["median_m"], row["rmse_m"]] == pytest.approx([0.032, 0.165], abs=0.0005)
