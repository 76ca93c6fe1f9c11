"""The page on which a geodesist looks at any station's series, in headless Chromium."""

import pandas as pd
import pytest

from tests.motion.networks import Network, Quake
from tests.motion.support import built
from tests.support import build_here, scrolls_sideways

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=console.error(1)>100%"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The second of two builds. S07 was off for three weeks long ago, and S03 has a new antenna since the first."""
    home = tmp_path_factory.mktemp("series")
    network = Network([Quake()], side=4)
    network.shift(network.during("2019-03-01", "2019-03-21", [7]), east=0.15)
    network.shift(network.during("2022-10-01", stations=[3]), north=0.03)
    table = network.table.replace({"name": {"S09": MARKUP}})
    table[table["date"] < "2022-09-01"].to_csv(home / "weekly.csv", index=False)
    built(home, "--series", home / "weekly.csv")
    table.to_csv(home / "weekly.csv", index=False)
    return build_here(home / "model" / "datumgrid.toml", home / "out", report=True).folder


def cells(page, section):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"#{section} tbody tr").all()]


def test_what_changed_comes_first_and_then_the_worst(show, release):
    check = pd.read_parquet(release / "series_check.parquet")
    assert check["name"][:2].tolist() == ["S03", "S07"] and check["news"][0].startswith("a new step")
    page = show(release / "series.html")
    page.wait_for_selector("#station:visible")
    assert page.inner_text("#name") == "S03" and len(cells(page, "stations")) == 16
    [(before, after, _, north_mm, _, is_listed)] = cells(page, "steps")
    assert (before, after, is_listed) == ("2022-09-28", "2022-10-05", "no")
    assert float(north_mm) == pytest.approx(30, abs=3) and not scrolls_sideways(page)


def test_any_station_shows_its_dropped_rows(show, release):
    page = show(release / "series.html")
    page.fill("#search", "s07")
    page.wait_for_selector("#name:text('S07')")
    outliers = [row for row in cells(page, "dropped") if row[1] == "an outlier"]
    assert [row[0] for row in outliers] == ["2019-03-20", "2019-03-13", "2019-03-06"]
    assert [float(row[2]) for row in outliers] == pytest.approx([150] * 3, abs=7)
    dropped = pd.read_parquet(release / "dropped_rows.parquet")
    assert len(dropped.query("name == 'S07' and reason == 'outlier'")) == 3
    inked = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)"
    assert [canvas.evaluate(inked) for canvas in page.locator("canvas").all()] == [True] * 3


def test_a_name_stays_text(show, release):
    page = show(release / "series.html")
    page.get_by_role("link", name=MARKUP).click()
    page.wait_for_selector("#name:has-text('onerror')")
    assert page.inner_text("#name") == MARKUP


def test_the_report_leads_with_the_check_and_the_news(show, release):
    text = show(release / "report.html").inner_text("body")
    assert text.index("16 of 16 stations") < text.index("S03 (a new step") < text.index("where it has no station")
