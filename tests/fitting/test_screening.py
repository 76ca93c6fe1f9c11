"""Blunders among the Thai stations."""

import pytest

from datumgrid import RefusalError
from tests.support import build_here, edit, found, read_raw, small_thailand, table_of

pytestmark = pytest.mark.slow
TARGET = "data/raw/stations_itrf2008.csv"


def mistype(stations):
    stations.loc[0, "latitude"] = "16 47 52.29815"
    return ["AKSN"]


def swap(stations):
    stations.loc[[0, 2], "name"] = ["APKN", "AKSN"]
    return ["AKSN", "APKN"]


@pytest.mark.parametrize("blunder", [mistype, swap])
def test_a_blunder_is_named_and_excluded(tmp_path, blunder):
    config, stations = small_thailand(tmp_path, ["kriging_spherical"], 60), read_raw("stations_itrf2008.csv")
    culprits = blunder(stations)
    stations.to_csv(tmp_path / TARGET, index=False)
    release = build_here(config, tmp_path / "out")
    assert release.manifest["excluded"] == culprits and not release.manifest["rejected"]
    assert all(name in found(release.manifest, "blunder")[0] for name in culprits)
    assert table_of(release.folder)["rmse_m"]["kriging_spherical"] < 0.013
    cross = table_of(release.folder, "cross_validation.csv").loc["kriging_spherical"]
    assert cross["all_points"] == 229 and cross["all_rmse_m"] > 0.2 and cross["rmse_m"] < 0.03 > cross["all_median_m"]


def test_the_config_overrules_the_screen(tmp_path):
    config = small_thailand(tmp_path)
    edit(tmp_path / TARGET, "16 47 52.19815", "16 47 52.29815")
    edit(config, "keep = []\nexclude = []", 'keep = ["aksn"]\nexclude = ["KPNG", "NONE"]')
    with pytest.raises(RefusalError, match=r"screen\.exclude names no station: NONE\."):
        build_here(config, tmp_path / "out")
    edit(config, ', "NONE"', "")
    assert build_here(config, tmp_path / "out").manifest["excluded"] == ["KPNG"]


def test_a_mistyped_height_stays_out_of_the_height_grid(tmp_path):
    config = small_thailand(tmp_path, ["kriging_spherical", "collocation"])
    edit(tmp_path / TARGET, "173.313", "137.313")
    release = build_here(config, tmp_path / "out")
    assert "height of AKSN" in found(release.manifest, "blunder")[0] and release.manifest["excluded"] == []
    assert table_of(release.folder)["height_rmse_m"]["collocation"] < 0.080
