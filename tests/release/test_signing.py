"""Signatures, against minisign itself and against a server that lies."""

import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid import RefusalError
from datumgrid.project.job import earlier_outcome, gather_inputs
from datumgrid.release.signing import SecretKey
from tests.support import ROOT, build_here, call, edit, latest, serving

pytestmark = pytest.mark.slow


@pytest.fixture
def public(two_releases):
    return two_releases[0].parent / "agency.pub"


def minisign(*arguments):
    return subprocess.run(["minisign", *arguments], capture_output=True, stdin=subprocess.DEVNULL).returncode


@pytest.mark.skipif(not shutil.which("minisign"), reason="minisign is not on PATH")
def test_minisign_accepts_ours_and_we_accept_its(site, public, tmp_path):
    manifest = site.root / "releases" / site.second / "manifest.json"
    assert minisign("-V", "-H", "-p", public, "-m", manifest) == 0
    assert minisign("-G", "-W", "-p", tmp_path / "its.pub", "-s", tmp_path / "its.key") == 0
    for secret, legacy in ((tmp_path / "its.key", []), (public.with_suffix(".key"), ["-l"])):
        assert minisign("-S", *legacy, "-s", secret, "-m", manifest) == 0
        assert "signed by" in call("verify", manifest.parent, "--key", secret.with_suffix(".pub")).stdout
    manifest.with_suffix(".json.minisig").write_bytes(
        SecretKey.read(tmp_path / "its.key").sign(manifest.read_bytes(), "a")
    )
    assert minisign("-V", "-p", tmp_path / "its.pub", "-m", manifest) == 0


def test_a_folder_remembers_its_key(site, public, tmp_path):
    mine, first, signed = tmp_path / "mine", latest(site.root), site.root / "releases" / site.second
    assert "is not signed" in call("pull", site.url, mine, "--key", public, status=1).stderr and not mine.exists()
    site.offer(site.second)
    call("pull", site.url, mine, "--key", public)
    assert "signed by the key" in call("verify", mine).stdout + call("verify", latest(mine)).stdout

    forged = shutil.copytree(signed, signed.with_name("forged"))
    site.offer("forged")
    assert "another release's manifest" in call("pull", site.url, mine, status=1).stderr
    edit(forged / "manifest.json", site.second, "forged")
    assert "does not match" in call("pull", site.url, mine, status=1).stderr
    (forged / "manifest.json.minisig").write_bytes(
        SecretKey.generate().sign((forged / "manifest.json").read_bytes(), "a")
    )
    assert "signed by another key" in call("pull", site.url, mine, status=1).stderr
    assert "is not signed" in call("pull", site.url, mine, "--id", first.name, "--allow-older", status=1).stderr
    assert list((mine / "releases").iterdir()) == [latest(mine)]

    edit(latest(mine) / "manifest.json", '"kriging_spherical"', '"idw_2"')
    assert "does not match" in call("verify", mine, status=1).stderr


def test_without_a_key_all_is_as_before(site, public, tmp_path):
    site.offer(site.second)
    call("pull", site.url, tmp_path / "mine")
    assert "was not checked" in call("verify", tmp_path / "mine").stdout
    call("verify", tmp_path / "mine", "--key", public)
    with serving(ROOT / "tests" / "format_1") as url:
        call("pull", url, tmp_path / "old")
    assert "sign" not in call("verify", tmp_path / "old").stdout.replace(str(tmp_path), "")
    assert "is not signed" in call("verify", tmp_path / "old", "--key", public, status=1).stderr


def test_keys_stay_secret(site, public, tmp_path):
    secret = public.with_suffix(".key")
    assert secret.stat().st_mode & 0o077 == 0
    assert "never overwritten" in call("keygen", public.with_suffix(""), status=2).stderr
    for arguments, message in [
        (["verify", site.root, "--key", secret], "is a secret key"),
        (["transform", secret, "--release", site.root], "a key or a signature"),
        (["serve", "--sign", public], "is not a secret key"),
        (["serve", "--sign", secret, "--out", secret.parent], "Keep the secret key elsewhere"),
    ]:
        said = call(*arguments, status=2).stderr
        assert message in said and secret.read_text().split()[-1][:20] not in said


def test_a_new_key_makes_a_new_release_and_none_is_refused(two_releases, public, tmp_path):
    out, config = shutil.copytree(two_releases[0], tmp_path / "out"), public.parent / "config" / "thailand.toml"
    key = SecretKey.read(public.with_suffix(".key"))
    assert earlier_outcome(gather_inputs(config), out, key, force=False).state == "unchanged"
    assert earlier_outcome(gather_inputs(config), out, SecretKey.generate(), force=False) is None
    with pytest.raises(RefusalError, match="is signed, and this one is not"):
        build_here(config, out)
    assert build_here(config, out, accept=["unsigned"]).manifest["accepted"] == ["unsigned"]


@given(st.binary(), st.integers(0, 10**6), st.integers(1, 255))
def test_no_change_to_a_signed_part_passes(manifest, place, flip):
    key = SecretKey._of(b"12345678", bytes(range(32)))
    signature = key.sign(manifest, "an id")
    assert key.public.fault(manifest, signature) == "" and key.public.fault(manifest + b" ", signature)
    places = [
        at for at in range(signature.index(b"\n") + 1, len(signature)) if not set(signature[at : at + 2]) & set(b"=\n")
    ]
    changed = bytearray(signature)
    changed[places[place % len(places)]] ^= flip
    assert key.public.fault(manifest, bytes(changed))
