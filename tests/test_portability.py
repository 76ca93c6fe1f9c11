"""What differs between machines: proxies, and Windows' paths, locks and shell. Windows itself is imitated."""

import os
from pathlib import Path

import netCDF4
import pytest

from datumgrid import Transformer
from datumgrid.cli.console import command_line
from datumgrid.proxies import environment_for, proxy_for
from tests.support import RAW, build_here, call, small_thailand

PROXY = "http://127.0.0.1:3128"


@pytest.mark.parametrize(
    ("url", "is_direct"),
    [
        *[(f"http://{host}/x", True) for host in ("127.0.0.2:80", "localhost", "[::1]:4200", "10.1.2.3")],
        *[(f"https://{host}/x", True) for host in ("agency.test", "gis.agency.test", "a.b.test", "c.test:81")],
        *[(f"https://{host}/x", False) for host in ("11.1.2.3", "[fe80::5]", "otheragency.test", "c.test:82")],
    ],
)
def test_which_addresses_go_through_the_proxy(monkeypatch, url, is_direct):
    monkeypatch.setenv("ALL_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", "10.0.0.0/8, fd00::/8,agency.test, .b.test,c.test:81")
    assert proxy_for(url) == (None if is_direct else PROXY)
    # And the same in a process that was set up to reach a local Prefect server.
    for name, value in environment_for("http://127.0.0.1:4200").items():
        monkeypatch.setenv(name, value)
    assert proxy_for(url) == (None if is_direct else PROXY)


def test_a_kind_of_proxy_that_cannot_be_used(tmp_path, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://127.0.0.1:1080")
    assert proxy_for("http://localhost") is None
    assert "socks4" in call("pull", "https://agency.invalid", tmp_path, status=2).stderr


def test_netcdf_is_never_given_a_path_with_thai_letters(tmp_path, monkeypatch):
    class Windows(netCDF4.Dataset):
        def __init__(self, name, *arguments, **options):
            assert str(name).isascii()
            super().__init__(name, *arguments, **options)

    monkeypatch.setattr(netCDF4, "Dataset", Windows)
    release = build_here(small_thailand(tmp_path, ["kriging_spherical"]), tmp_path / "ผลลัพธ์")
    assert Transformer.from_release(release.folder).transform(13, 100).status == "ok"


def test_files_on_another_drive(tmp_path, monkeypatch):
    def refuse(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", refuse)
    sides = [f"--{side}={RAW}/stations_itrf{year}.csv" for side, year in (("source", 2005), ("target", 2008))]
    call("init", tmp_path, *sides, "--source-crs=EPSG:8998", "--target-crs=EPSG:8999")
    assert f'"{RAW.resolve()}/stations_itrf2005.csv"' in (tmp_path / "datumgrid.toml").read_text(encoding="utf-8")


def test_an_output_that_is_open_in_excel(coarse, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "in.csv").write_text("lat,lon\n13,100")
    (tmp_path / "out.xlsx").write_text("as it was")
    monkeypatch.setattr(Path, "replace", refuse)
    options = "--release", coarse, "-o", tmp_path / "out.xlsx", "--overwrite"
    done = call("transform", tmp_path / "in.csv", *options, status=2)
    assert "out.xlsx cannot be replaced: it is open in another program, such as Excel" in done.stderr
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["as it was", "lat,lon\n13,100"]


def test_hints_suit_the_shell(monkeypatch):
    words = "datumgrid", "build", r"D:\my model\a.toml"
    assert command_line(*words, A="b") == r"A=b datumgrid build 'D:\my model\a.toml'"
    monkeypatch.setattr("sys.platform", "win32")
    assert command_line(*words, A="b") == r'$env:A="b"; datumgrid build "D:\my model\a.toml"'
