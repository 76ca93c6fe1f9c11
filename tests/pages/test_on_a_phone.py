"""The pages as a new user meets them, at 390 px."""

import io

import pandas as pd
import pytest

from tests.heights.support import ENDS, geoid_release
from tests.motion.support import deformation_release
from tests.pages.test_converter import assert_same, choose, downloaded, scattered
from tests.support import build_here, call

pytestmark = pytest.mark.slow

UTM_ROW = "P1,667234.896,1536970.599"
IN_UTM, AS_DEGREES = {"form": "utm", "zone": "47"}, {"form": "dms", "output": "degrees"}
TABLES = [
    (IN_UTM, f"ชื่อหมุด,ค่าตะวันออก (ม.),ค่าเหนือ (ม.),ความสูง (ม.)\n{UTM_ROW},12.3"),
    (IN_UTM, f"ชื่อ,E (ม.),N (ม.)\n{UTM_ROW}"),
    (IN_UTM, f"Point No.,Easting (m.),Northing (m.)\n{UTM_ROW}"),
    (IN_UTM, f"name,UTM_E,UTM_N\n{UTM_ROW}"),
    (IN_UTM, f"id,name,EastingM,NorthingM\n7,{UTM_ROW}"),
    (IN_UTM, f"name,E (WGS84),N (WGS84)\n{UTM_ROW}"),
    (IN_UTM, f"name,e,n,zone\n{UTM_ROW},47P\nP2,500000,2000000,47 q"),
    (IN_UTM, f"รายการพิกัดหมุดหลักเขต\n\nname,e,n\n{UTM_ROW}"),
    (IN_UTM, f"Control points, Bang Khen; May 2026,,\nITRF2005 UTM zone 47N,,\nname,e,n\n{UTM_ROW}"),
    (IN_UTM, "name\te\tn\nP1\t๖๖๗๒๓๔.๘๙๖\t๑๕๓๖๙๗๐.๕๙๙"),
    (AS_DEGREES, "name,lat,lon\nP1,13°45’00”N,100°30’00”E"),
    (AS_DEGREES, "name;Latitude (° ' \");Longitude (° ' \")\nP1;13º45′00″;100º30′00″"),
    (AS_DEGREES, "name,lat,lon\nP1,13° 45.123'N,100° 30.5'E\nP2,N13 53.87,E100 32.85\nP3,13°45'N,100°30'E"),
    ({"form": "degrees"}, "name,lat,lon\nP1,\u200e13.7612°\u00a0N,\u200e100.5987° E"),
    ({"form": "degrees"}, "Survey of 12 May\nname lat_dd lon_dd\nP1 13.7612 100.5987"),
    ({"form": "degrees"}, "name,lat,lon,epoch\n'-A1,13.7612,100.5987,2008.87"),
]
CAUSES = [
    (IN_UTM, f"name,e,n,zone\n{UTM_ROW},48P", "not the one chosen"),
    (IN_UTM, f"name,e,n,zone\n{UTM_ROW},47K", "not the one chosen"),
    (IN_UTM, f"UTM zone 48\nname,e,n\n{UTM_ROW}", "not the one chosen"),
    (IN_UTM, f"Indian 1975\nname,e,n\n{UTM_ROW}", "another frame"),
    (IN_UTM, f"name,E (ITRF2008),N (ITRF2008)\n{UTM_ROW}", "another frame"),
    (IN_UTM, f"name,E (ft),N (ft)\n{UTM_ROW}", "names a unit"),
    (IN_UTM, f"All in feet\nname,e,n\n{UTM_ROW}", "another unit"),
    (IN_UTM, f"Heights above MSL\nname,e,n,height\n{UTM_ROW},3", "kind of height"),
    (IN_UTM, f"code,first,second\n{UTM_ROW}", "headings are not known"),
    (IN_UTM, "name,e,n\nP1,,1536970.599", "“Easting (m)” is empty"),
    (IN_UTM, "name;e;n\nP1;667234,896;1536970,599", "decimal comma"),
    (IN_UTM, "name,e,n\nP1,667234,896,1536970,599", "decimal comma"),
    (AS_DEGREES, "name,lat,lon\nP1,100°30'00\"E,13°45'00\"N", "look swapped"),
]


def test_the_page_agrees_with_the_command_or_names_the_cause(show, coarse, tmp_path):
    for choices, text in TABLES:
        page = show(coarse / "converter.html")  # Chromium stops a page that downloads too often
        choose(page, **{"output": ""} | choices)
        flags = ["--projection=EPSG:32647"] if choices is IN_UTM else []
        ours = assert_same(page, coarse, tmp_path, text + "\n", *flags)
        assert ours["name"][0] in ("P1", "'-A1"), text
    assert "input_epoch" in ours and page.inner_text("#table tr:nth-child(2) td:first-child") == "-A1"
    assert "apostrophe" in page.inner_text("#remarks")
    for choices, text, cause in CAUSES:
        choose(page, **choices, rows=text)
        assert cause in page.inner_text("#refusal"), text


def test_the_slips_of_one_point(show, coarse):
    page = show(coarse / "converter.html")
    for first, second, cause in [
        ("13.75", "", "“Longitude” is empty"),
        ("13.75, 100.5", "", "two coordinates"),
        ("13,75", "100,5", "decimal comma"),
    ]:
        choose(page, first=first, second=second)
        assert cause in page.inner_text("#refusal")
    choose(page, first="35.68", second="139.77")
    assert page.inner_text("#remarks").endswith("It covers 5°N to 21°N, and 97°E to 106°E.")


def test_the_result_is_on_the_first_screen_and_names_stay_in_view(show, thai):
    page = show(thai / "converter.html")
    page.set_viewport_size({"width": 390, "height": 664})  # what a browser's bars leave of 844
    for _ in range(2):
        choose(page, first="13.75", second="100.5")
        second_row = page.locator("#table tr").nth(1).bounding_box()
        assert page.evaluate("scrollY") + second_row["y"] + second_row["height"] <= 664
        page.click("#language")
    choose(page, mode="many", rows=scattered(thai))
    for wide in (page.locator("#result .scroll"), show(thai / "report.html").locator("#validation ~ .scroll").first):
        assert wide.evaluate("box => (box.scrollLeft = 9999, box.scrollLeft)") > 50
        assert wide.locator("tr > :first-child").last.bounding_box()["x"] >= wide.bounding_box()["x"]
    links = page.locator(".about a").evaluate_all("links => links.map(link => link.href)")
    assert links == [(thai / "report.html").as_uri(), (thai.parent.parent / "index.html").as_uri()]


@pytest.mark.parametrize("output", ["degrees", "dms", "utm"])
def test_one_points_result_needs_no_scrolling_sideways(show, coarse, output):
    page = show(coarse / "converter.html")
    for _ in range(2):
        choose(page, first="13.75", second="100.5", height="12.3", output=output)
        if output == "utm":
            choose(page, zone="47")
        right_edges = page.locator("#table td").evaluate_all("all => all.map(td => td.getBoundingClientRect().right)")
        assert len(right_edges) >= 4 and max(right_edges) <= 390
        page.click("#language")


def test_a_reload_keeps_the_choices_and_no_point(show, coarse):
    page = show(coarse / "converter.html")
    choose(page, form="utm", zone="48", first="500000")
    page.click("#language")
    page.reload()
    page.wait_for_selector("#form")
    assert page.input_value("[name=zone]") == "48" and page.is_checked("[value=utm][name=form]")
    assert page.inner_text("#first-label") == "ค่าตะวันออก (ม.)" and not page.input_value("[name=first]")


def test_a_saved_copy_works_and_a_dead_one_says_so(show, browser, coarse, tmp_path):
    page = show(coarse / "converter.html")
    choose(page, first="13.75", second="100.5")
    result = page.inner_text("#table")
    with page.expect_download() as saved:
        page.click("#save")
    saved.value.save_as(tmp_path / "copy.html")
    (tmp_path / "by_the_browser.html").write_text(page.content(), encoding="utf-8")
    for name in ("copy.html", "by_the_browser.html"):
        copy = show(tmp_path / name)
        choose(copy, first="13.75", second="100.5")
        assert copy.inner_text("#table") == result and copy.locator("[name=zone] option").count() == 3

    snapshot = page.context.new_cdp_session(page).send("Page.captureSnapshot")["data"]
    (tmp_path / "android.mhtml").write_bytes(snapshot.encode())
    with browser.new_page() as dead:
        dead.goto((tmp_path / "android.mhtml").as_uri())
        assert dead.is_hidden("#form") and "not running" in dead.inner_text("#loading") and dead.is_visible("#loading")


def test_the_download_is_named_after_its_input_and_its_frame(show, coarse, tmp_path):
    page = show(coarse / "converter.html")
    (tmp_path / "แปลง 12.csv").write_text("lat,lon\n13.7612,100.5987\n")
    page.wait_for_selector("#form")
    page.set_input_files("[name=file]", tmp_path / "แปลง 12.csv")
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.suggested_filename == "แปลง_12_ITRF2008_2013.81.csv"


def test_a_date_that_contradicts_the_epoch_is_refused(show, common_folder):
    page = show(deformation_release(common_folder) / "converter.html")
    choose(page, **{"from": "2012.5", "to": "2016", "mode": "many"})
    for date, is_refused in (("2012-07-02", False), ("2/7/2555", False), ("2015-03-01", True), ("1/3/2015", True)):
        choose(page, rows=f"lat,lon,date\n10.2517,99.5093,{date}")
        assert (date in page.inner_text("#refusal")) == is_refused


def test_a_model_that_holds_heights_still_says_so(show, tmp_path):
    call("init", tmp_path, "--crs=EPSG:9000", "--velocities", velocities(tmp_path))
    page = show(build_here(tmp_path / "datumgrid.toml", tmp_path / "out").folder / "converter.html")
    choose(page, **{"from": "2012.5", "to": "2016", "first": "14", "second": "101", "height": "5"})
    assert "holds heights still" in page.inner_text("#reading")


def velocities(folder):
    rows = [f"S{lat}{lon},{lat},{lon},27.{lat},-8.{lon}" for lat in (12, 14, 16) for lon in (99, 101, 103)]
    (folder / "sites.csv").write_text("\n".join(["name,lat,lon,ve (mm/yr),vn (mm/yr)", *rows]))
    return folder / "sites.csv"


def test_a_geoids_page_turns_one_height_into_the_other(show, common_folder, tmp_path):
    release = geoid_release(common_folder)
    page = show(release / "converter.html")
    choose(page, first="14", second="101")
    assert "needs a height" in page.inner_text("#refusal")
    text = "\n".join(line for line in scattered(release).splitlines() if not line.endswith(","))
    for way, flag, heading, wanted in (
        ("forward", "--out-geoid", "h", ["orthometric_height", "sigma_orthometric_height_m"]),
        ("back", "--geoid", "H", ["height", "sigma_height_m"]),
    ):
        (tmp_path / "points.csv").write_text(rows := text.replace(",h\n", f",{heading}\n"))
        choose(page, way=way, mode="many", rows=rows)
        command = call("transform", tmp_path / "points.csv", *ENDS, flag, release, status=1).stdout
        ours, theirs = (pd.read_csv(io.StringIO(each)) for each in (downloaded(page), command))
        assert ours[["status", "frame"]].equals(theirs[["status", "frame"]]) and ours["status"].nunique() == 3
        assert ours[wanted].to_numpy() == pytest.approx(theirs[wanted].to_numpy(), abs=1.001e-4, nan_ok=True)
