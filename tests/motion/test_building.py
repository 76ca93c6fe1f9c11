"""Building a deformation model week after week: its trials, its witness, its gate and its report."""

import netCDF4
import pandas as pd
import pytest

from tests.motion.made_up import QUAKE_YEAR, Ground, write_weeks
from tests.motion.support import built
from tests.support import build_here, call, edit, found, latest, model_files, serving

pytestmark = pytest.mark.slow

GROUND = Ground()


def test_the_trials_hold_out_stations_and_the_last_years(release):
    trials = pd.read_csv(release / "trials.csv").query("case != 'untransformed'").set_index("basis")
    assert trials["stations"].to_dict() == {"checkpoints": 3, "cross_validation": 27, "last_years": 27}
    assert (trials["median_m"] < 0.002).all() and (trials["inside_95_share"] > 0.85).all()
    assert not {"S009", "S019", "S029"} & set(pd.read_parquet(release / "coefficients.parquet")["name"])


def test_it_verifies_and_pulls(release, tmp_path):
    call("verify", release)
    with serving(release.parent.parent) as url:
        call("pull", url, tmp_path)
    assert (latest(tmp_path) / "proj" / "deformation_model.json").is_file()


def test_a_wrong_file_for_proj_stops_the_release(tmp_path):
    def a_week_late(folder):
        edit(folder / "proj" / "deformation_model.json", "2013-07-02T", "2013-07-09T")

    call("init", tmp_path, "--crs", "EPSG:9000", "--events", GROUND.write_jumps(tmp_path, 15))
    [objection] = build_here(tmp_path / "datumgrid.toml", tmp_path / "out", a_week_late).manifest["rejected"]
    assert "deformation_model.json" in objection and not (tmp_path / "out" / "latest.json").exists()


def test_a_written_model_that_leaves_its_own_stations_stops_the_release(tmp_path):
    def without_the_jump(folder):
        with netCDF4.Dataset(folder / "netcdf" / "2_made_up.nc", "r+") as file:
            for group in (file, *file.groups.values()):
                group["east"][:] = 0

    series = write_weeks(GROUND.weeks(10), tmp_path / "weekly.csv")
    call(
        "init", tmp_path, "--crs=EPSG:9000", "--series", series, "--events", GROUND.write_events(tmp_path / "list.csv")
    )
    manifest = build_here(tmp_path / "datumgrid.toml", tmp_path / "out", without_the_jump).manifest
    assert "does not follow its own stations" in found(manifest, "series")[0]
    assert manifest["series_check"]["missed"] == 10 and not (tmp_path / "out" / "latest.json").exists()


def test_week_after_week(tmp_path):
    weeks, config, out = GROUND.weeks(8, "2011-01-05", 150), tmp_path / "model" / "datumgrid.toml", tmp_path / "out"
    dates = weeks["date"].unique()
    quiet = (weeks["year"].unique() < QUAKE_YEAR).sum()

    def arrives(*days):
        for day in days:
            write_weeks(weeks[weeks["date"] == day], tmp_path / "weekly" / f"{day}.csv")

    write_weeks(weeks[weeks["date"] < dates[quiet - 1]], tmp_path / "weekly" / "2011.csv")
    first = built(tmp_path, "--series", tmp_path / "weekly" / "*.csv")
    edit(config, "# max_change_m = 0.10", "max_change_m = 0.005")
    arrives(dates[quiet - 1])
    second = build_here(config, out)
    changes = second.manifest["changes"]
    assert changes["previous"] == first.manifest["id"] and changes["rows_added"] == 8
    assert 0 < changes["largest_station_change_m"] < 0.001 and not second.manifest["rejected"]

    arrives(*dates[quiet : quiet + 2])
    shaken = build_here(config, out, report=True)
    page = (shaken.folder / "report.html").read_text(encoding="utf-8")
    assert 0 < page.index("THE NEWEST WEEKS LEAVE THE MODEL") < page.index("<h2")
    assert shaken.manifest["changes"]["largest_station_change_m"] < 0.001

    arrives(*dates[quiet + 2 :])
    GROUND.write_events(tmp_path / "events.csv")
    edit(config, "[time]", '[events]\ncrs = "EPSG:9000"\nfiles = "../events.csv"\n\n[time]')
    listed = build_here(config, out)
    assert listed.manifest["changes"]["earthquakes_added"] == ["made up (2013-07-02)"]
    assert not any("NEWEST" in each for each in listed.manifest["warnings"])
    # The last release covered the days after the earthquake and lacked its jump, so its users' results change.
    assert "gate.max_change_m" in listed.manifest["rejected"][0] and latest(out) == shaken.folder


def test_a_release_builds_again_from_its_own_inputs(tmp_path):
    (tmp_path / "lists").mkdir()
    GROUND.write_jumps(tmp_path, 15).unlink()
    first = built(tmp_path, "--events", GROUND.write_events(tmp_path / "lists" / "events.csv", "../jumps.csv"))
    (tmp_path / "jumps.csv").unlink()
    again = build_here(first.folder / "inputs" / "datumgrid.toml", tmp_path / "again")
    assert model_files(again) == model_files(first)
    assert again.manifest["files"]["components.json"] == first.manifest["files"]["components.json"]


def test_a_frame_with_no_code_and_a_jump_with_too_few_heights(tmp_path):
    events = GROUND.write_jumps(tmp_path, 12)
    table = pd.read_csv(tmp_path / "jumps.csv")
    table.assign(**{"du (mm)": table["du (mm)"][:2]}).to_csv(tmp_path / "jumps.csv", index=False)
    manifest = built(tmp_path, "--events", events, crs="+proj=longlat +ellps=intl").manifest
    assert not manifest["rejected"] and found(manifest, "heights")[0].startswith("'made up' moves no heights")


def test_a_series_of_ten_weeks_builds_with_a_note(tmp_path):
    manifest = built(tmp_path, "--series", write_weeks(GROUND.weeks(6, count=10), tmp_path / "weekly.csv")).manifest
    assert not manifest["rejected"] and "The longest series spans 0.2 years" in " ".join(found(manifest))
