"""The pipeline and the bound CRS, through the system's own PROJ and GDAL, from the release's folder."""

import shutil
import subprocess

import numpy as np
import pytest

from datumgrid import Transformer
from tests.project.test_any_country import Country, init
from tests.support import apart_m, build_here, degrees, edit, read_raw, table_of


def through(command, release, *columns):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not on PATH")
    text = "".join(" ".join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())
    done = subprocess.run(command, input=text, cwd=release, capture_output=True, text=True, check=True)
    return np.array([line.split()[:3] for line in done.stdout.splitlines()], float).T


def by_pipeline(release, lat, lon, height, *options):
    command = ["cct", "-d", "11", "-t", "0", *options, *(release / "proj/pipeline.txt").read_text().split()]
    return through(command, release, lon, lat, height)


def by_bound_crs(release, lat, lon, target):
    return through(["gdaltransform", "-s_srs", "proj/source_crs.wkt", "-t_srs", target], release, lon, lat)


def test_the_thai_check_points_give_the_rmse(thai):
    source, truth = (read_raw(f"checkpoints_itrf{year}.csv").set_index("name").sort_index() for year in (2005, 2008))
    lat, lon, height = degrees(source["latitude"]), degrees(source["longitude"]), source["height"].astype(float)
    whole = by_pipeline(thai, lat, lon, height)
    for moved in (whole, by_bound_crs(thai, lat, lon, "EPSG:8999")):
        errors_m = apart_m(moved[1], moved[0], degrees(truth["latitude"]), degrees(truth["longitude"]))
        assert np.sqrt(np.mean(errors_m**2)) == pytest.approx(table_of(thai)["rmse_m"]["kriging_spherical"], abs=5e-6)
    assert whole[2] == pytest.approx(Transformer.from_release(thai).transform(lat, lon, height).height, abs=1e-4)
    assert np.abs(whole[2] - height).min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("country", "source_crs"),
    [(Country(-17, 180), "+proj=longlat +ellps=intl"), (Country(-33, -70, heights=False), "EPSG:9000")],
    ids=["an old datum, across 180", "no heights, and one CRS for both"],
)
def test_a_large_shift_both_ways(tmp_path, country, source_crs):
    config = init(tmp_path, country.points(70, seed=1), source_crs)
    edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    release, points = build_here(config, tmp_path / "out").folder, country.points(50, seed=2, share=0.35)[0]
    lat, lon, height = points["lat"], points["lon"], np.linspace(-50, 4000, 50)
    ours, theirs = Transformer.from_release(release).transform(lat, lon, height), by_pipeline(release, lat, lon, height)
    assert apart_m(ours.latitude, ours.longitude, theirs[1], theirs[0]).max() < 1e-4
    assert theirs[2] == pytest.approx(ours.height if country.heights else height, abs=1e-4)
    back = by_pipeline(release, theirs[1], theirs[0], theirs[2], "-I")
    assert apart_m(lat, lon, back[1], back[0]).max() < 1e-3 and back[2] == pytest.approx(height, abs=1e-4)
    flat, theirs = Transformer.from_release(release).transform(lat, lon), by_bound_crs(release, lat, lon, "EPSG:9000")
    assert apart_m(flat.latitude, flat.longitude, theirs[1], theirs[0]).max() < 1e-3
