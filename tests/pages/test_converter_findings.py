"""The converter refuses what `transform` refuses, under the same names, and nothing else."""

import re

import pytest

from tests.motion.support import unlisted_release
from tests.pages.test_converter import assert_same, choose, downloaded
from tests.support import call, record_of, scrolls_sideways

pytestmark = pytest.mark.slow

PACKED = "".join(f"\n{8 + n}.{5 * n + 1:02}{50 - 4 * n}7,{98 + n % 5}.{59 - 3 * n}{3 * n + 11}2" for n in range(10))
TABLES = {
    "lat,lon,datum\n14,100,Indian 1975": "datum",
    "lat,lon,CRS\n14,100,EPSG:24047": "datum",
    "lat,lon,ระบบพิกัด\n14,100,อินเดียน ๑๙๗๕": "datum",
    "lat,lon,srid\n14,100,4240": "datum",
    "lat,lon,note\n14,100,Indian 1975\n15,100,Indian 1975": "datum",
    "lat,lon,datum\n14,100,ITRF2005\n15,100,Indian 1954": "datum",
    "lat,lon,frame\n14,100,ITRF2014": "itrf",
    "lat,lon,frame\n14,100,IGb08": "target-frame",
    "lat,lon,Epoch\n14,100,2008.87\n14,100,2021.93": "epoch",
    "lat,lon,ve (mm/yr),vn (mm/yr)\n14,100,70,30": "own-velocities",
    "name,lat,lon\nA,13.5,100.5\nB,14,101\n\nA,13.500001,100.5\nB,14.000001,101": "two-tables",
    "lat,lon" + PACKED: "angles",
    "name,lat,lon,epoch\nA,14,100,2008.87": None,
    "name,lat,lon,datum\nA,14,100,ITRF 2005": None,
    "name,lat,lon,datum\nA,14,100,WGS 84": None,
    "name,lat,lon,vertical datum\nA,14,100,Ko Lak 1915": None,
    "name,lat,lon,note\nA,14,100,replaces the old Indian 1975 pillar\nB,15,100,fence": None,
    "name,lat,lon,date\nA,14,100,2021-03-04": None,
}


def offered(page):
    return page.eval_on_selector_all("#findings input", "boxes => boxes.map(box => box.value)")


def test_the_page_and_the_command_agree(show, coarse, tmp_path):
    page = show(coarse / "converter.html")
    for text, name in TABLES.items():
        if name is None:
            assert_same(page, coarse, tmp_path, text + "\n")
            assert offered(page) == [], text
            continue
        (tmp_path / "points.csv").write_text(text + "\n", encoding="utf-8")
        refusal = call("transform", tmp_path / "points.csv", "--release", coarse, status=2).stderr
        choose(page, mode="many", rows=text)
        assert set(offered(page)) == set(re.findall(r"--accept ([\w-]+)", refusal)) == {name}, text
        assert page.inner_text("#refusal") and not page.inner_text("#table") and not scrolls_sideways(page)


def test_a_tick_holds_for_one_input_and_is_recorded(show, coarse):
    page = show(coarse / "converter.html")
    choose(page, mode="many", rows="lat,lon,datum\n14,100,Indian 1975")
    page.check("#findings input")
    assert not page.inner_text("#refusal") and "/ accepted datum]" in downloaded(page)
    choose(page, rows="lat,lon,datum\n15,100,Indian 1975")
    assert "Indian 1975" in page.inner_text("#refusal")


def test_its_own_result_is_not_moved_twice_and_goes_back(show, coarse):
    page = show(coarse / "converter.html")
    choose(page, mode="many", rows="name,lat,lon\nA,14,100")
    moved = downloaded(page)
    assert record_of(coarse) in moved
    choose(page, rows=moved)
    assert offered(page) == ["target-frame"]
    choose(page, way="back")
    assert "A,14.0000000000,100.0000000000,ok" in downloaded(page)


@pytest.mark.parametrize(("weeks", "good", "bad"), [(184, "2013.0", "2015.0"), (416, "2015.0", "2013.49")])
def test_no_point_is_moved_by_what_the_model_does_not_know(show, common_folder, tmp_path, weeks, good, bad):
    release = unlisted_release(common_folder, weeks)
    page = show(release / "converter.html")
    for last, status in ((good, "ok"), (bad, "earthquake")):
        choose(page, **{"from": "2012.0", "to": last})
        epochs = "--from=ITRF2014@2012", f"--to=ITRF2014@{last}"
        table = assert_same(page, release, tmp_path, "name,lat,lon\nA,10,100\n", *epochs, status=int(status != "ok"))
        assert table["status"][0] == status
