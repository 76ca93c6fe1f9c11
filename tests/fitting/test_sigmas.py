"""Stations' own sigmas: finding them, and weighting by them."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from datumgrid.fitting.helmert_fit import fit_helmert, fit_with_sigmas, leave_one_out_m
from datumgrid.geodesy.local_axes import local_axes
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.files import parse_points, read_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.sigmas import read_sigmas
from tests.fitting.test_witnesses import SITE, init
from tests.support import OUTSIDE, apart_m, build_here, edit, found, outside_data

pytestmark = pytest.mark.slow

HEADINGS = {
    "east": [
        "sigma E (m)",
        "sE",
        "sde(m)",
        "σE",
        "Std Dev Easting",
        "sigma_lon",
        "east sigma",
        "E_sd_mm",
        "sigma de (m)",
    ],
    "north": ["sigma_north_m", "SN", "sdn", "Northing RMS", "std_lat"],
    "up": ["sigma h", "sdu(m)", "VRMS", "Vertical accuracy", "sigma_height_m", "sU"],
    "horizontal": ["sigma", "HRMS", "Horizontal Precision (m)", "hAcc", "SD [mm]"],
    "x": ["sX", "sigma X"],
    "veast": ["sigma ve (m/yr)", "sve", "sigma east (mm/yr)", "ve_sigma"],
    "": ["s", "site", "sheet", "easting", "sun", "accuracy class", "sdne(m)", "error_east_m", "ve"],
}


@pytest.mark.parametrize("axis", HEADINGS)
def test_headings(axis):
    assert {heading: parse_heading(heading).sigma_of for heading in HEADINGS[axis]} == dict.fromkeys(
        HEADINGS[axis], axis
    )


def sigmas_in(text, **options):
    sigmas = read_sigmas(parse_points("file", text.encode(), ReadOptions(**options)))
    return sigmas and (sigmas.local_m(local_axes(np.zeros(1), np.zeros(1)))[:, 0].tolist(), sigmas.unreadable)


def test_units_picks_and_bad_cells():
    assert sigmas_in("lat;lon;sE (mm);sN_cm;sU\n1,5;2,5;3;±4;0,5\n") == (pytest.approx([0.003, 0.04, 0.5]), 0)
    assert sigmas_in("X,Y,Z,sX,sY,sZ\n6378137,0,0,0.3,0.1,0.2\n") == (pytest.approx([0.1, 0.2, 0.3]), 0)
    assert sigmas_in("lat,lon,q\n1.5,2.5,3\n", columns="sigma east [mm]=q")[0][:2] == pytest.approx([0.003, 0.003])
    assert sigmas_in("SN,lat,lon\n7,1.5,2.5\n") is None
    assert sigmas_in("lat,lon,sE,sN\n1.5,2.5,0.1,-9\n")[1] == 1
    assert sigmas_in("lat,lon,sE,sN\n1.5,2.5,0,0\n") is sigmas_in("lat,lon,sE\n1.5,2.5,1\n", columns="-=sE") is None


def test_a_weighted_fit_is_a_fit_with_repeated_stations_and_leaves_each_out_exactly():
    random = np.random.default_rng(0)
    source = random.normal(0, 1e4, (9, 3)) + np.array([6.4e6, 0, 0])
    target, times = source + random.normal(0, 0.1, (9, 3)), np.arange(9) % 3 + 1
    weighted, repeated = (
        fit_helmert(source, target, 1 / times),
        fit_helmert(*(np.repeat(each, times, 0) for each in (source, target))),
    )
    assert weighted.helmert.apply(source) == pytest.approx(repeated.helmert.apply(source), abs=1e-7)
    without = fit_helmert(source[1:], target[1:], 1 / times[1:]).helmert.apply(source[0])
    assert leave_one_out_m(source, weighted)[0] == pytest.approx(target[0] - without, abs=1e-7)


def test_sigmas_that_the_data_belie_count_for_little():
    random = np.random.default_rng(0)
    source, stated = random.normal(0, 1e4, (300, 3)) + np.array([6.4e6, 0, 0]), np.where(np.arange(300) < 100, 1e-4, 1)
    assert np.ptp(fit_with_sigmas(source, source + random.normal(0, 0.02, (300, 3)), stated).shares) < 0.3
    honest = source + random.normal(0, 0.02, (300, 3)) * np.sqrt(stated)[:, None]
    assert fit_with_sigmas(source, honest, stated).shares[0] < 0.1


def marks(hope):
    """Three in seven are good to 20 mm and the rest to 1 mm. The file says so, `hope` times too well."""
    random, sigmas = np.random.default_rng(4), np.where(np.arange(30) % 7 < 4, 0.001, 0.02)
    source = pd.DataFrame(random.uniform(0, 25_000, (30, 2)), columns=["E", "N"])
    target = source + random.normal(0, 1, (30, 2)) * sigmas[:, None]
    return [source, target.assign(**{"sigma E (m)": sigmas / hope, "sigma N (m)": sigmas / hope})]


@pytest.mark.parametrize("hope", [1, 20])
def test_init_weights_the_fit_and_both_collocations_and_an_old_config_does_not(tmp_path, hope):
    config = init(tmp_path, marks(hope), (SITE, SITE)).path
    edit(config, '["collocation_local"]', '["collocation", "collocation_local"]')
    lon, lat = pyproj.Proj(SITE)(*np.random.default_rng(0).uniform(3000, 22_000, (2, 200)), inverse=True)

    def errors_m(release):
        moved = [
            Transformer.from_release(release.folder, each).transform(lat, lon)
            for each in ("helmert", "collocation", "collocation_local")
        ]
        return np.array([apart_m(lat, lon, each.latitude, each.longitude).max() for each in moved]), moved[
            -1
        ].sigma_north_m

    weighted = build_here(config, tmp_path / "out", report=True)
    largest_m, sigmas_m = errors_m(weighted)
    assert largest_m.max() < 0.002 and 0.0005 < np.median(sigmas_m) < 0.002
    assert "weighted by its own sigmas" in (weighted.folder / "report.html").read_text(encoding="utf-8")
    edit(config, "use_sigmas = true", "")
    equal = build_here(config, tmp_path / "out")
    assert (errors_m(equal)[0] > 1.5 * largest_m).all()
    assert sum("use_sigmas" in each for each in found(equal.manifest, "weights")) == 1
    edit(config, "format_version = 1", "format_version = 1\nuse_sigmas = false")
    assert "use_sigmas" not in json.dumps(found(build_here(config, tmp_path / "out").manifest))


def test_real_motion_that_only_the_poor_stations_show_is_kept(tmp_path):
    source = pd.DataFrame(np.random.default_rng(0).uniform(-50_000, 50_000, (150, 2)), columns=["E", "N"])
    bump_m = 2 * np.exp(-(source["E"] ** 2 + source["N"] ** 2) / 15_000**2)
    target = source.assign(E=source["E"] + bump_m, sigma=np.where(bump_m > 0.1, 0.02, 0.002))
    manifest = build_here(init(tmp_path, [source, target], (SITE, SITE)).path, tmp_path / "out").manifest
    assert "do not weight the grids" in " ".join(found(manifest, "weights"))


@outside_data
def test_sinex_and_globk():
    path = OUTSIDE / "formats" / "STR1AUSPOS.SNX"
    estimates = path.read_text().split("+SOLUTION/ESTIMATE")[1].split("-SOLUTION/ESTIMATE")[0].splitlines()
    stated = [float(line.split()[-1]) for line in estimates if " STAY " in line]
    assert read_sigmas(read_points(path, ReadOptions())).by_axis["y"].tolist() == stated
    sites = read_sigmas(read_points(OUTSIDE / "velocities" / "aegean.vel", ReadOptions()), 0.001)
    assert [sites.by_axis[axis][0] for axis in ("east", "north", "up")] == pytest.approx([0.00019, 0.0002, 0.00497])
