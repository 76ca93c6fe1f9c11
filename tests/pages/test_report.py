"""The report, in headless Chromium."""

import re

import pandas as pd
import pytest

from datumgrid.interpolation import METHODS
from tests.motion.support import deformation_release
from tests.support import AKSN_MOVED_3_CM, build_here, drop_in, edit, scrolls_sideways, small_thailand

pytestmark = pytest.mark.slow


def test_the_thai_report(show, thai):
    page = show(thai / "report.html")
    assert (thai / "report.html").stat().st_size < 8_000_000
    assert all(
        text in page.inner_text("header") for text in ("Published", "ITRF2005", "kriging_spherical", "141.3", "UDON")
    )
    assert page.locator("#method-kriging_spherical").is_visible()
    for method in METHODS:
        page.get_by_label(method, exact=True).check()
        assert [panel.get_attribute("id") for panel in page.locator(".method:visible").all()] == [f"method-{method}"]
        assert page.locator(".method:visible img").count() == (3 if method[0] in "kc" else 2)
        assert not scrolls_sideways(page)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt.length > 30)")
    for link in page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))"):
        assert page.locator(link).count() if link.startswith("#") else (thai / link).exists(), link
    page.emulate_media(media="print")
    assert page.locator(".method:visible").count() == 13


def test_the_report_of_a_deformation_model(show, common_folder):
    release = deformation_release(common_folder)
    page = show(release / "report.html")
    assert {"velocity", "made up", "made up decay"} <= set(page.locator("h3").all_inner_texts())
    plotted = re.findall(r"(S\d+): [a-z ]+, 95 % within [\d.]+\smm", page.inner_text("main"))
    worst_first = pd.read_parquet(release / "series_check.parquet").sort_values("largest_m", ascending=False)
    assert plotted == worst_first["name"][:12].tolist() and not scrolls_sideways(page)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt.length > 30)")
    for link in page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))"):
        assert page.locator(link).count() if link.startswith("#") else (release / link.split("#")[0]).exists(), link


def test_a_rejected_build_opens_with_why_and_names_stay_text(show, tmp_path):
    config, markup = small_thailand(tmp_path), "<img src=x onerror=console.error(1)>$x_$"
    for frame in ("itrf2005", "itrf2008"):
        edit(tmp_path / f"data/raw/stations_{frame}.csv", "KPNG", markup)
        edit(tmp_path / f"data/raw/stations_{frame}.csv", "UDON", "อุดรธานี" * 12)
        edit(tmp_path / f"data/raw/checkpoints_{frame}.csv", "CPRF0204", "</table>8ข-4805")
    edit(config, "max_rmse_m = 0.020", "max_rmse_m = 0.001")
    edit(config, 'name = "ITRF2005"', 'name = "<script>old</script>"')
    page = show(build_here(config, tmp_path / "out", report=True).folder / "report.html")
    text = page.inner_text("body")
    assert text.startswith("Rejected.") and "gate.max_rmse_m" in text[:200]
    assert all(name in text for name in (markup, "อุดรธานี", "1. </table>8ข-4805", "<script>old</script>"))
    assert not scrolls_sideways(page)


def test_it_opens_with_what_a_person_signs_for(show, tmp_path):
    config = small_thailand(tmp_path, ["kriging_spherical"], spacing=1200)
    build_here(config, tmp_path / "out")
    drop_in(config, AKSN_MOVED_3_CM)
    edit(config, "[gate]", "[gate]\napprove = true")
    page = show(build_here(config, tmp_path / "out", report=True).folder / "report.html")
    text = " ".join(page.inner_text("header").split())
    expected = [
        r"^Waiting for approval\.",
        r"New among the inputs: stations_itrf2008_2027\.csv\. Moved 1 station: AKSN",
        r"The RMSE of kriging_spherical 1\d\.\d mm 20\.0 mm gate\.max_rmse_m within",
        r"The largest change at a station [\d.]+ mm 100\.0 mm gate\.max_change_m within",
        r"The Helmert fit rejected 12 stations, which still shape the grids: .*BORI",
        r"Heights Their RMSE is [\d.]+ mm, at 83 check points",
    ]
    assert [pattern for pattern in expected if not re.search(pattern, text)] == [] and not scrolls_sideways(page)
