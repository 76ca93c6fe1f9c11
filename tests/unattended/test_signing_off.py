"""`gate.approve`, `approve` and `withdraw`, with a key, a destination and a consumer."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from datumgrid import Transformer
from datumgrid.release.reading import open_release
from tests.support import AKSN_MOVED_3_CM, ROOT, call, drop_in, edit, found, latest, run_here, serving

pytestmark = pytest.mark.slow


@pytest.fixture
def agency(config, hook, tmp_path):
    """It has published and pushed one signed release, and then been given new coordinates."""
    out = tmp_path / "out"
    call("keygen", tmp_path / "agency")
    edit(config, "[run]", '[run]\npush = "../www"')

    def build(**options):
        return run_here(config, out, tmp_path / "agency.key", **options).result()

    def pulled():
        with serving(tmp_path / "www") as url:
            call("pull", url, tmp_path / "mine", "--key", tmp_path / "agency.pub")
        call("verify", tmp_path / "mine")
        return open_release(tmp_path / "mine")

    first = build().release
    hook.titles()
    drop_in(config, AKSN_MOVED_3_CM)
    return SimpleNamespace(out=out, build=build, pulled=pulled, first=first)


def latitude(release):
    return Transformer.from_release(release).transform(16.7978, 104.0447).latitude


def test_a_build_waits_until_it_is_approved(agency, config, hook):
    edit(config, "[gate]", "[gate]\napprove = true")
    waiting = agency.build(report=True)
    assert waiting.state == "waiting" and agency.build().release.folder == waiting.release.folder
    assert "Waiting for approval." in (waiting.release.folder / "report.html").read_text()
    assert agency.pulled().id == latest(agency.out).name == agency.first.id and not waiting.release.is_signed
    assert hook.titles() == ["a build waits for approval"] and waiting.release.id in hook.messages[-1]["message"]

    call("approve", agency.out, "--by", "<b>สมชาย</b>")
    release = agency.pulled()
    assert release.id == waiting.release.id and release.manifest["approval"]["by"] == "<b>สมชาย</b>"
    report = (release.folder / "report.html").read_text()
    assert "&lt;b&gt;สมชาย&lt;/b&gt; approved it at 20" in report and "Waiting for approval" not in report
    assert agency.build().state == "unchanged" and hook.titles() == ["a new release"]
    assert "no build waits" in call("approve", agency.out, status=2).stderr


def test_only_the_build_that_was_read_is_approved(agency, config):
    edit(config, "[gate]", "[gate]\napprove = true")
    read = agency.build().release
    drop_in(config, AKSN_MOVED_3_CM.replace("915", "925"))
    newer = agency.build().release
    assert newer.id in call("approve", agency.out, "--id", read.id, status=2).stderr
    (newer.folder / "helmert.json").write_text("{}")
    assert "fails its checksum" in call("approve", newer.folder, status=1).stderr
    (config.parent.parent / "data/raw/stations_itrf2008_2027.csv").unlink()
    assert agency.build().state == "unchanged" and "no build waits" in call("approve", agency.out, status=2).stderr


def test_a_rejected_build_is_approved_only_by_naming_its_findings(agency, config):
    edit(config, "max_change_m = 0.10", "max_change_m = 0.002")
    edit(config, "max_rmse_m = 0.020", "max_rmse_m = 0.002")
    assert agency.build(report=True).state == "rejected"
    assert "--accept rmse" in call("approve", agency.out, "--accept=change", status=2).stderr
    call("approve", agency.out, "--accept=change,rmse")
    release = agency.pulled()
    assert release.manifest["approval"]["accepted"] == ["change", "rmse"] and "converter.html" in release.files
    assert "Rejected" not in (release.folder / "report.html").read_text().partition("<h1>")[0]
    assert agency.build().state == "unchanged"
    assert latitude(release) != latitude(agency.first)


def test_another_user_must_name_the_key(agency, config, tmp_path, monkeypatch):
    edit(config, "[gate]", "[gate]\napprove = true")
    waiting = agency.build().release
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "theirs"))
    assert "--accept unsigned" in call("approve", agency.out, status=2).stderr
    call("approve", agency.out, "--sign", tmp_path / "agency.key", "--config", config)
    assert agency.pulled().id == waiting.id


def test_a_withdrawal_reaches_every_consumer_and_holds(agency, config, hook):
    bad = agency.build().release
    assert agency.pulled().id == bad.id and hook.titles() == ["a new release"]
    for _ in range(2):
        call("withdraw", agency.out, "--why", "AKSN was <mistyped>")
    release = agency.pulled()
    assert release.manifest["restores"] == agency.first.id and latitude(release) == latitude(agency.first)
    assert hook.titles() == ["a release was withdrawn"] and "AKSN was <mistyped>" in hook.messages[-1]["message"]
    assert "<b>Withdrawn:</b> AKSN was &lt;mistyped&gt;" in (agency.out / "index.html").read_text()
    assert "--id" in call("withdraw", agency.out, "--why", "another reason", status=2).stderr
    assert "no earlier model" in call("withdraw", agency.out, "--why=all", "--id", release.id, status=2).stderr

    call("prune", agency.out, "--keep=1")
    with mock.patch("datumgrid.project.inputs.__version__", "99"):
        assert agency.build(force=True).state == "withdrawn" and hook.titles() == []
    drop_in(config, "ARNG2,14,101,10", "stations_itrf2008_2028.csv")
    later = agency.build().release
    assert "stations_itrf2008_2027.csv" in found(later.manifest, "withdrawn")[0] and agency.pulled().id == later.id
    (config.parent.parent / "data/raw/stations_itrf2008_2028.csv").unlink()
    assert agency.build().state == "withdrawn"


def test_going_back_to_a_release_of_the_first_format(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "out")
    old = open_release(out)
    assert run_here(old.folder / "inputs" / "datumgrid.toml", out).result().state == "published"
    call("withdraw", out, "--why", "a trial")
    call("verify", out)
    assert open_release(out).manifest["restores"] == old.id
    assert "Published again" in (latest(out) / "report.html").read_text()


class Killed(BaseException):
    pass


def dying_at(count):
    """Lets so many renames through. From then on nothing is renamed or removed, as after a kill."""
    calls = iter(range(count))
    is_dead = []

    def guarded(original, counts):
        def call_it(*arguments, **options):
            if is_dead or (counts and next(calls, None) is None):
                is_dead.append(True)
                raise Killed
            return original(*arguments, **options)

        return call_it

    patches = {name: guarded(getattr(Path, name), name != "unlink") for name in ("rename", "replace", "unlink")}
    return mock.patch.multiple(Path, **patches), mock.patch("shutil.rmtree", guarded(shutil.rmtree, False)), is_dead


@pytest.mark.parametrize("command", ["approve", "withdraw"])
def test_a_kill_at_any_point_loses_nothing(agency, config, tmp_path, command):
    edit(config, 'push = "../www"', "")
    edit(config, "[gate]", f"[gate]\napprove = {json.dumps(command == 'approve')}")
    new = agency.build().release
    before = latest(agency.out).name
    wanted = latitude(new if command == "approve" else agency.first)
    arguments = command, agency.out, *(["--id", new.id] if command == "approve" else ["--why", "wrong"])
    shutil.copytree(agency.out, tmp_path / "saved")
    for count in range(100):
        shutil.rmtree(agency.out)
        shutil.copytree(tmp_path / "saved", agency.out)
        renames, removals, is_dead = dying_at(count)
        with suppress(Killed), renames, removals:
            call(*arguments)
        call("verify", agency.out, "--key", tmp_path / "agency.pub")
        assert latest(agency.out).name == before or latitude(agency.out) == wanted
        call(*arguments)
        call("verify", agency.out, "--key", tmp_path / "agency.pub")
        assert latitude(agency.out) == wanted and not list(agency.out.glob("waiting/*"))
        if not is_dead:
            break
    assert 3 < count < 99
