"""The converter and the index page, in headless Chromium, against `transform`."""

import io
import json
import re
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from datumgrid.pages import converter
from datumgrid.release.codec.loading import load_model
from datumgrid.release.reading import open_release
from tests.fitting.test_witnesses import SITE, road
from tests.fitting.test_witnesses import init as witnessed
from tests.motion.support import deformation_release
from tests.project.test_any_country import Country, init
from tests.project.test_subgrids import shifted_country
from tests.support import (
    RAW,
    ROOT,
    apart_m,
    build_here,
    call,
    degrees,
    edit,
    found,
    read_raw,
    scrolls_sideways,
    serving,
    small_thailand,
    table_of,
)

pytestmark = pytest.mark.slow


def choose(page, **choices):
    for name, value in choices.items():
        if name in ("way", "form", "mode"):
            page.check(f"[name={name}][value={value}]")
        elif name == "rows":  # as one paste: `fill` types line by line, which takes seconds
            paste = "(box, text) => { box.value = text; box.dispatchEvent(new Event('input', {bubbles: true})); }"
            page.locator("[name=rows]").evaluate(paste, value)
        else:
            (page.select_option if name in ("zone", "output") else page.fill)(f"[name={name}]", value)


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return download.value.path().read_text(encoding="utf-8")


def assert_same(page, release, tmp_path, text, *options, status=0):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    choose(page, mode="many", rows=text)
    assert page.inner_text("#refusal") == ""
    expected = call("transform", tmp_path / "points.csv", "--release", release, *options, status=status).stdout
    ours, theirs = (pd.read_csv(io.StringIO(each)) for each in (downloaded(page), expected))
    assert list(ours) == list(theirs) and ours["status"].equals(theirs["status"])
    for name in ours.select_dtypes("number"):
        # Both are rounded: to 0.01 mm in degrees, and to 0.1 mm in metres.
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=3e-10 if "itude" in name else 1.001e-4)
    return ours


def scattered(release, heights=True):
    west, south, east, north = load_model(open_release(release), None).main.limits.area
    table = np.random.default_rng(0).uniform([south, west, -50], [north + 0.05 * (north - south), east, 3000], (300, 3))
    table[::7, 2] = np.nan
    return pd.DataFrame(table, columns=["lat", "lon", "h"]).iloc[:, : 2 + heights].to_csv(index_label="name")


def test_the_thai_check_points_give_the_rmse(show, thai, tmp_path):
    page = show(thai / "converter.html")
    assert (thai / "converter.html").stat().st_size < 2_000_000
    choose(page, form="dms", output="degrees")
    page.set_input_files("[name=file]", RAW / "checkpoints_itrf2005.csv")
    ours, truth = pd.read_csv(io.StringIO(downloaded(page))), read_raw("checkpoints_itrf2008.csv").set_index("name")
    truth = truth.loc[ours["name"]]
    errors_m = apart_m(ours["latitude"], ours["longitude"], degrees(truth["latitude"]), degrees(truth["longitude"]))
    assert len(ours) == 100 and not scrolls_sideways(page)
    status = page.locator("#table td.ok").first.bounding_box()
    assert 0 <= status["x"] < status["x"] + status["width"] <= page.viewport_size["width"]
    assert np.sqrt(np.mean(errors_m**2)) == pytest.approx(table_of(thai)["rmse_m"]["kriging_spherical"], abs=5e-6)
    assert "Read 100 points in ITRF2005" in page.inner_text("#reading")
    choose(page, form="degrees")
    assert set(assert_same(page, thai, tmp_path, scattered(thai), status=1)["status"]) == {
        "ok",
        "extrapolated",
        "outside",
    }


def test_subgrids(show, tmp_path):
    release = build_here(shifted_country(tmp_path), tmp_path / "out").folder
    page = show(release / "converter.html")
    choose(page, output="degrees")
    assert_same(page, release, tmp_path, scattered(release), status=1)
    choose(page, way="back")
    assert_same(page, release, tmp_path, scattered(release), "--inverse", status=1)


def test_beside_a_corridor_the_helmert_steps_own_error_counts(show, tmp_path):
    made = witnessed(tmp_path, road(0), (SITE, SITE))
    release = build_here(made.path, tmp_path / "out").folder
    page = show(release / "converter.html")
    choose(page, output="degrees")
    table = assert_same(page, release, tmp_path, scattered(release), status=1)
    assert table["sigma_height_m"].max() > 1 and {"ok", "extrapolated"} < set(table["status"])
    choose(page, way="back")
    assert_same(page, release, tmp_path, scattered(release), "--inverse", status=1)


def test_each_form_and_direction_with_standard_errors(show, coarse, tmp_path):
    with serving(coarse) as url:
        page = show(f"{url}/converter.html")
    assert "sigma_height_m" in assert_same(page, coarse, tmp_path, scattered(coarse), status=1)
    choose(page, way="back")
    assert_same(page, coarse, tmp_path, scattered(coarse), "--inverse", status=1)
    choose(page, output="utm")
    assert page.inner_text("#refusal") == "Choose the UTM zone."
    choose(page, zone="47")
    assert_same(
        page,
        coarse,
        tmp_path,
        "P1 13.75N 100.5E",
        "--inverse",
        "--columns=name,lat,lon",
        "--out-projection",
        "EPSG:32647",
    )
    choose(page, way="forward", form="utm", output="")
    text = "name\tN (m)\tE (m)\th\tzone\r\nA\t1536970.599\t667234.896\t5\t47\r\n\r\n"
    assert_same(page, coarse, tmp_path, text, "--projection", "EPSG:32647")
    choose(page, form="dms", mode="one", first="13°53′52.22382″ N", second="100 32 51.1", height="-28.5")
    (tmp_path / "one.csv").write_text("lat,lon,h\n13 53 52.22382,100 32 51.1,-28.5\n")
    expected = call("transform", tmp_path / "one.csv", "--release", coarse, "--angles", "dms").stdout
    assert page.locator("#table td").all_inner_texts()[:4] == expected.splitlines()[1].split(",")[1:5]
    assert re.fullmatch(r"M100\.547\d+,13\.897\d+h0", page.get_attribute("path.ok", "d"))
    page.click("#language")
    assert "ละติจูด" in page.inner_text("#table") and not scrolls_sideways(page)


@pytest.mark.parametrize("country", [Country(-17, 180), Country(-33, -70, heights=False)], ids=["180", "no heights"])
def test_a_shift_of_hundreds_of_metres(show, tmp_path, country):
    config = init(tmp_path, country.points(70, seed=1))
    edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    release = build_here(config, tmp_path / "out").folder
    page = show(release / "converter.html")
    assert_same(page, release, tmp_path, scattered(release), status=1)
    choose(page, way="back")
    assert_same(page, release, tmp_path, scattered(release), "--inverse", status=1)
    zone = 1 if country.heights else 19
    choose(page, output="utm", zone=f"-{zone}")
    assert_same(
        page, release, tmp_path, scattered(release), "--inverse", f"--out-projection=EPSG:{32700 + zone}", status=1
    )


def test_a_velocity_model_takes_two_epochs(show, tmp_path):
    release = open_release(ROOT / "tests" / "format_2")
    model = load_model(release, None, built_year=np.inf)
    html = converter.render_converter(model, 0.001, release.manifest)
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    page, name = show(tmp_path / "page.html"), model.source.name
    choose(page, first="10", second="20")
    assert "Give both epochs" in page.inner_text("#refusal")
    choose(page, **{"from": "2026.5", "to": "1995"})
    epochs = f"--from={name}@2026.5", f"--to={name}@1995.0"
    assert_same(page, release.folder, tmp_path, scattered(release.folder), *epochs, status=1)


def test_a_deformation_model(show, common_folder, tmp_path):
    release = deformation_release(common_folder)
    page = show(release / "converter.html")
    for first, last in (("2011.25", "2016.5"), ("2017.0", "2013.6")):
        choose(page, output="degrees", **{"from": first, "to": last})
        epochs = f"--from=ITRF2014@{first}", f"--to=ITRF2014@{last}"
        assert_same(page, release, tmp_path, scattered(release), *epochs, status=1)
        assert ("made up (2013-07-02)" in page.inner_text("main")) == (first == "2011.25")
    choose(page, to="2013.5")
    assert "on the day of" in page.inner_text("main") and not scrolls_sideways(page)


def test_doubtful_input_is_refused_and_leaves_no_result(show, coarse):
    page = show(coarse / "converter.html")
    for form, text, refusal in [
        ("degrees", "1,13.75,100.5", "not clear which column"),
        ("degrees", "name,x,y\nA,100.5,13.75", "The headings must include latitude and longitude"),
        ("degrees", "100.5,13.75", "cannot be a latitude"),
        ("degrees", "lat;lon\n13,75;100,5", "Line 2: “13,75”"),
        ("degrees", "lat,lon\n13.75,100.5\n13,75,100,5", "Line 3: “13,75,100,5” seems to have a decimal comma"),
        ("degrees", "lat,lon\n13 45 00,100 30 00", "is not in decimal degrees"),
        ("degrees", "lat,lon\n-13.75 N,100.5", "a sign or one letter"),
        ("degrees", "lat,lon,height (ft)\n13.75,100.5,3", "“height (ft)” may hold"),
        ("degrees", "lat,lon,E,N\n13.75,100.5,3,4", "“E” may hold"),
        ("degrees", "lat,lon,Lat\n13.75,100.5,3", "“Lat” may hold"),
        ("degrees", 'name,lat,lon\n"A,13.75,100.5', "Line 2: A cell's quotation marks"),
        ("degrees", "E,N\n667234,1536970", "choose UTM"),
        ("degrees", "lat,lon", "no rows"),
        ("dms", "lat,lon\n13.4500,100.3000", "is not in degrees, minutes and seconds"),
        ("dms", "lat,lon\n13 61 00,100 30 00", "cannot be a latitude"),
        ("utm", "A,650000,800000", "either order"),
        ("utm", "E,N\n1536970,667234", "cannot be a UTM easting"),
        ("utm", "E,N,zone\n667234,1536970,48", "not the one chosen"),
    ]:
        choose(page, form=form, mode="many", **({"zone": "47"} if form == "utm" else {}), rows=text)
        assert refusal in page.inner_text("#refusal"), text
        assert not page.locator("#table tr").count() and page.is_hidden("#download")
    old_thai = {"name": "old.csv", "mimeType": "text/csv", "buffer": "name,lat,lon\nหมุด,13,100".encode("cp874")}
    page.set_input_files("[name=file]", old_thai)
    page.get_by_text("not UTF-8 text").wait_for()


def test_users_text_stays_text(show, coarse, tmp_path):
    page, markup = show(coarse / "converter.html"), "<img src=x onerror=console.error(1)>"
    text = f'name,lat,lon,{markup},status\n{markup},13.75,100.5,"=1+1","a,""b""\nc"\n@หมุด,14,100,-5,$&\n'
    page.wait_for_selector("#main")
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "points.csv"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, "\ufeff" + text)
    saved = downloaded(page)
    assert page.inner_text("#result").count(markup) == 3 and not page.locator("img").count()
    assert saved.startswith("\ufeff") and ",'=1+1," in saved and "\n'@หมุด," in saved
    page.click("#copy")
    page.get_by_text("Copied.").wait_for()
    copied = pd.read_csv(io.StringIO(page.evaluate("navigator.clipboard.readText()")), sep="\t")
    assert copied.equals(pd.read_csv(io.StringIO(saved))) and copied["input_status"][0] == 'a,"b"\nc'


def test_both_languages_have_every_sentence():
    folder = files(converter)
    words = json.loads((folder / "words.json").read_bytes())
    for key, each in words.items():
        assert sorted(re.findall(r"\{\w+\}", each["en"])) == sorted(re.findall(r"\{\w+\}", each["th"])), key
    used = {
        key
        for name in converter._SCRIPTS
        for key in re.findall(r'(?:say|Refusal)\("(\w+)"', (folder / name).read_text("utf-8"))
    }
    assert len(used) > 20 and used <= words.keys()


def test_the_index_lists_the_releases_and_a_large_grid_has_no_converter(show, tmp_path, monkeypatch):
    config, out = small_thailand(tmp_path, ["kriging_spherical"], 1800), tmp_path / "out"
    edit(config, "max_rmse_m = 0.020", "max_rmse_m = 0.2")
    edit(config, 'name = "ITRF2005"', 'name = "</script><i>old"')
    with monkeypatch.context() as patch:
        patch.setattr("datumgrid.fitting.layout.costs._MOST_CONVERTER_VALUES", 100)
        first = build_here(config, out)
    assert "There is no converter.html" in " ".join(found(first.manifest)) and "converter.html" not in first.files
    second = build_here(config, out)
    page = show(out / "index.html")
    text, rmse_mm = page.inner_text("body"), table_of(second.folder)["rmse_m"]["kriging_spherical"] * 1000
    assert f"{rmse_mm:.1f}\xa0mm" in text and "</script><i>old" in text and not scrolls_sideways(page)
    assert text.index(second.folder.name) < text.index("Earlier releases") < text.rindex(first.folder.name)
    links = page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))")
    assert len(links) > 10 and all((out / link).is_file() for link in links)
    show(second.folder / "converter.html").get_by_text("</script><i>old (epoch 2008.87) →").wait_for()

    (out / "index.html").write_text("the agency's own page")
    build_here(config, out)
    assert (out / "index.html").read_text() == "the agency's own page"
