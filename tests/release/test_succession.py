"""Which release may follow another as the latest, and what of an old one is pushed."""

import shutil

import pytest

from datumgrid import RefusalError, Transformer
from tests.support import ROOT, build_here, call, edit, latest, serving, small_thailand

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "format_1"


@pytest.fixture(scope="module")
def other(tmp_path_factory, two_releases):
    """A config that differs from the Thai one in its target's epoch, and its output folder."""
    folder = tmp_path_factory.mktemp("other")
    config = small_thailand(folder)
    edit(config, "epoch_year = 2013.81", "epoch_year = 2021.93")
    build_here(config, folder / "out")
    return config, folder / "out"


def test_a_build_between_other_frames(two_releases, other, tmp_path):
    out = shutil.copytree(two_releases[0], tmp_path / "out")
    with pytest.raises(RefusalError, match="Give this one a folder of its own"):
        build_here(other[0], out, accept=["unsigned"])
    assert latest(out).name == two_releases[2]
    release = build_here(other[0], out, accept=["unsigned", "other-frames"])
    assert latest(out) == release.folder and release.manifest["accepted"] == ["other-frames", "unsigned"]
    assert "release" not in [each.name for each in Transformer.from_release(out).transform(14, 100).findings]


def test_a_push_between_other_frames_or_without_a_signature(two_releases, other, tmp_path):
    call("push", two_releases[0], tmp_path / "www")
    before = sorted((tmp_path / "www").rglob("*"))
    refusal = call("push", other[1], tmp_path / "www", status=2).stderr
    assert "--accept other-frames" in refusal and "--accept unsigned" in refusal
    assert sorted((tmp_path / "www").rglob("*")) == before and latest(tmp_path / "www").name == two_releases[2]
    call("push", other[1], tmp_path / "www", "--accept=other-frames", "--accept=unsigned")
    assert latest(tmp_path / "www").name == latest(other[1]).name


def test_a_pull_between_other_frames(site, other, tmp_path):
    call("pull", site.url, tmp_path / "mine")
    before = latest(tmp_path / "mine")
    with serving(other[1]) as url:
        assert "--accept other-frames" in call("pull", url, tmp_path / "mine", status=2).stderr
        assert latest(tmp_path / "mine") == before
        call("pull", url, tmp_path / "mine", "--accept", "other-frames")
    assert latest(tmp_path / "mine").name == latest(other[1]).name


def test_an_old_releases_raw_inputs_are_not_pushed_and_it_still_pulls(tmp_path):
    assert list(latest(STORED).glob("inputs/*.csv"))
    call("push", STORED, tmp_path / "www")
    assert not list((tmp_path / "www").rglob("inputs"))
    call("verify", tmp_path / "www")
    with serving(tmp_path / "www") as url:
        call("pull", url, tmp_path / "mine")
        assert "Up to date" in call("pull", url, tmp_path / "mine").stdout
    call("verify", tmp_path / "mine")
    call("push", tmp_path / "mine", tmp_path / "mirror")
    assert latest(tmp_path / "mirror").name == latest(STORED).name
