"""The manual's examples run, and its pages hang together."""

import io
import re
import shutil

import pandas as pd
import pytest

from datumgrid import Transformer
from datumgrid.project.config_file import section_keys
from datumgrid.project.settings import Settings
from tests.support import ROOT, apart_m, blocks

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readme(follow, thai):
    moved = Transformer.from_release(thai).transform(13.75, 100.5, 12.3)
    assert f"P1,{moved.latitude:.10f},{moved.longitude:.10f},{moved.height:.4f},ok" in follow("README.md", "sh")
    assert follow("README.md", "python") == f"{moved.latitude} {moved.longitude} {moved.height} ok\n"
    assert len(blocks("README.md", "python")[0].splitlines()) == 5


@pytest.mark.parametrize(
    ("page", "language", "expected"),
    [
        ("surveyors.md", "sh", "P1,13 53 52.22382,100 32 51.10000,-28.5000,ok,ok,fence"),
        ("time.md", "sh", "status,sigma_north_m,sigma_east_m,date"),
        ("published-models.md", "sh", "kriging_spherical,0.000"),
        ("your-country.md", "sh", "Recommended method: collocation_local"),
    ],
)
def test_a_page(follow, page, language, expected):
    assert expected in follow(f"docs/{page}", language)


def test_the_notebook(follow, tmp_path):
    output = follow("docs/python.md", "python")
    assert re.search(r"collocation +0\.011\d+ +0\.0\d+\n", output)
    assert "unchanged kriging_spherical" in output
    assert "667235.03" in output
    assert (tmp_path / "residuals.png").read_bytes().startswith(b"\x89PNG")


def test_the_made_up_earthquake(follow):
    follow("docs/earthquakes.md", "python")
    lat, lon = map(float, follow("docs/earthquakes.md", "sh").splitlines()[-1].split(",")[1:3])
    east_m = 3 * 0.03 - 0.6 / (1 + 0.1**2 + 1.9**2)
    assert apart_m(lat, lon, 13.2 - 3 * 0.01 / 110_600, 100.1 + east_m / 108_400) < 0.003


def test_the_made_up_geoid(follow):
    follow("docs/heights.md", "python")
    output = follow("docs/heights.md", "sh")
    point = pd.read_csv(io.StringIO("\n".join(output.splitlines()[-2:]))).iloc[0]
    assert point["status"] == "ok"
    assert point["orthometric_height"] == pytest.approx(5, abs=0.005)
    assert 0.002 < point["sigma_orthometric_height_m"] < 0.02


@pytest.mark.skipif(not (shutil.which("cct") and shutil.which("ogr2ogr")), reason="cct or ogr2ogr is not on PATH")
def test_the_proj_and_gdal_commands(follow, thai):
    moved, output = Transformer.from_release(thai).transform(13.75, 100.5), follow("docs/other-software.md", "sh")
    results = [tuple(map(float, pair)) for pair in re.findall(r"(100\.5\d+) +(13\.7\d+)", output)]
    assert results == [pytest.approx((moved.longitude, moved.latitude), abs=1e-9)] * 3
    assert len(re.findall(r"667235\.035\d+ +1536970\.553\d+", output)) == 2


def test_the_layer_commands(follow):
    assert len(re.findall(r"parcels +1 +5 +0\.14\d\d m", follow("docs/gis.md", "sh"))) == 2


@pytest.mark.parametrize("page", ["surveyors", "gis", "your-country", "operators"])
def test_each_readers_path_is_short(page):
    assert len(re.findall(r"\S*\w\S*", (ROOT / f"docs/{page}.md").read_text(encoding="utf-8"))) < 600


def test_every_setting_is_documented():
    page, sections = (ROOT / "docs/config.md").read_text(encoding="utf-8"), section_keys()
    for name in Settings.model_fields:
        assert all(f"`{key}`" in page for key in ([f"[{name}]", *sections[name]] if name in sections else [name]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        content = (page.parent / target if target else page).read_text(encoding="utf-8", errors="replace")
        headings = [
            re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in re.findall(r"^#+ (.*)", content, re.M)
        ]
        assert not anchor or anchor in headings, (target, anchor)
    assert page == PAGES[0] or f"({page.relative_to(ROOT).as_posix()})" in PAGES[0].read_text(encoding="utf-8")
