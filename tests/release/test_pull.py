"""`pull` against a real HTTP server on 127.0.0.1."""

import json
import shutil
import socket
import socketserver
import ssl
import subprocess
import threading
import time
from email.utils import formatdate
from urllib.parse import urlsplit

import pytest

from datumgrid import Transformer
from tests.support import call, latest, run, serving

pytestmark = pytest.mark.slow


def test_pull_then_transform_and_fetch_nothing_twice(site, tmp_path):
    call("pull", site.url, tmp_path / "mine")
    call("verify", tmp_path / "mine")
    ours, theirs = (Transformer.from_release(folder).transform(13, 100) for folder in (tmp_path / "mine", site.root))
    assert (ours.latitude, ours.longitude) == (theirs.latitude, theirs.longitude)
    site.asked.clear()
    assert "Up to date" in call("pull", site.url + "/latest.json", tmp_path / "mine").stdout
    assert site.asked == ["latest.json", "manifest.json"]
    site.offer(site.second)
    call("pull", site.url + "/", tmp_path / "mine")
    assert latest(tmp_path / "mine").name == site.second
    assert "target_stations.parquet" in site.asked and "source_stations.parquet" not in site.asked
    call("verify", tmp_path / "mine")


def test_only_what_is_asked_for_and_more_later(site, tmp_path):
    mine = tmp_path / "mine"
    call("pull", site.url, mine, "--method", "recommended", "--format", "ntv2")
    assert [name for name in site.asked if "kriging" in name or "idw" in name] == ["kriging_spherical.gsb"]
    assert "7 more were not pulled" in call("verify", mine).stdout
    assert "was not pulled" in run("transform", "-", "--release", mine, stdin="lat,lon\n13,100", status=2).stderr
    assert "Pulled 2 files" in call("pull", site.url, mine, "--format", "netcdf").stdout
    assert ",ok" in run("transform", "-", "--release", mine, stdin="lat,lon\n13,100").stdout
    assert "Did you mean 'idw_2'" in call("pull", site.url, mine, "--method", "idw2", status=2).stderr


def test_passing_faults_are_retried(site, tmp_path):
    site.faults = {"idw_2.gsb": ["cut", "corrupt"], "idw_2.nc": ["stall"], "manifest.json": ["busy"]}
    call("pull", site.url, tmp_path / "mine", "--timeout", "2")
    assert not any(site.faults.values())
    call("verify", tmp_path / "mine")


@pytest.mark.parametrize(("fault", "message"), [("cut", "connection failed"), ("corrupt", "fails its checksum")])
def test_a_lasting_fault_shows_nothing_and_loses_nothing(site, tmp_path, fault, message):
    mine = tmp_path / "mine"
    call("pull", site.url, mine)
    first = latest(mine)
    site.offer(site.second)
    site.faults = {"validation.csv": [fault] * 2}
    assert message in call("pull", site.url, mine, "--retries", "1", status=1).stderr
    assert latest(mine) == first and list((mine / "releases").iterdir()) == [first]
    site.asked.clear()
    call("pull", site.url, mine)
    assert latest(mine).name == site.second and "idw_2.gsb" not in site.asked


@pytest.mark.parametrize(
    "name", ["../../../escaped", "ntv2/../../escaped", "..\\escaped", "C:escaped", "{tmp}/escaped"]
)
def test_a_manifest_that_points_outside_is_refused(site, tmp_path, name):
    path = latest(site.root) / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["files"][name.format(tmp=tmp_path)] = manifest["files"]["helmert.json"]
    path.write_text(json.dumps(manifest))
    assert "outside the release" in call("pull", site.url, tmp_path / "mine", status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["www"]


def test_a_wrong_address(site, tmp_path):
    assert "404" in call("pull", site.url + "/elsewhere", tmp_path / "mine", status=2).stderr
    assert "not a web address" in call("pull", "data/processed", tmp_path / "mine", status=2).stderr


def test_a_stale_pointer_is_refused_unless_allowed_or_pinned(site, tmp_path):
    mine, first = tmp_path / "mine", latest(site.root).name
    site.offer(site.second)
    call("pull", site.url, mine)
    site.offer(first)
    assert "--allow-older" in call("pull", site.url, mine, status=1).stderr
    assert latest(mine).name == site.second and not (mine / "releases" / first).exists()
    (latest(mine) / "manifest.json").write_text("damaged")
    assert "--allow-older" in call("pull", site.url, mine, status=1).stderr
    call("pull", site.url, mine, "--allow-older")
    assert latest(mine).name == first
    for name in (site.second, first):
        call("pull", site.url, mine, "--id", name)
        assert latest(mine).name == name
    assert "404" in call("pull", site.url, mine, "--id", "nothing", status=1).stderr
    assert "not the id" in call("pull", site.url, mine, "--id", "../x", status=2).stderr


def test_retry_after_is_honoured(site, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    site.faults = {
        "latest.json": [
            "wait 7",
            f"wait {formatdate(time.time() + 90, usegmt=True)}",
            "wait Fri, 31 Dec 99999 23:59:59 GMT",
        ]
    }
    call("pull", site.url, tmp_path / "mine")
    assert waits[0] == 7 and 60 < waits[1] <= 90 and waits[2] == 2
    site.faults = {"latest.json": ["wait 86400"]}
    assert "Pull again in 86,400 s" in call("pull", site.url, tmp_path / "mine", status=1).stderr


class Socks(socketserver.StreamRequestHandler):
    """A SOCKS5 proxy that leads every name to the test's own server."""

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\5\0")
        self.server.names.append(self.rfile.read(self.rfile.read(5)[4] + 2)[:-2].decode())
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        with socket.create_connection(("127.0.0.1", self.server.onward_port)) as onward:
            onward.sendall(b"".join(iter(self.rfile.readline, b"\r\n")) + b"\r\n")
            shutil.copyfileobj(onward.makefile("rb"), self.wfile)


def test_through_a_proxy_but_never_to_loopback(site, tmp_path, monkeypatch):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Socks) as proxy:
        proxy.names, proxy.onward_port = [], urlsplit(site.url).port
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("all_proxy", f"socks5://127.0.0.1:{proxy.server_address[1]}")
        monkeypatch.setenv("no_proxy", "10.0.0.0/8, fd00::/8")
        call("pull", site.url, tmp_path / "near")
        assert proxy.names == []
        call("pull", "http://grids.invalid/geo%20data", tmp_path / "far")
        proxy.shutdown()
    assert set(proxy.names) == {"grids.invalid"} and latest(tmp_path / "far").name == latest(site.root).name


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on PATH")
def test_the_systems_certificates_are_trusted(two_releases, tmp_path, monkeypatch):
    certificate, key = tmp_path / "agency.crt", tmp_path / "agency.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=agency -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    with serving(two_releases[0], tls=context) as url:
        assert "certificate" in call("pull", url, tmp_path / "mine", "--retries", "0", status=1).stderr.lower()
        # As if an administrator had added it to the system's store.
        monkeypatch.setattr(
            ssl.SSLContext, "set_default_verify_paths", lambda own: own.load_verify_locations(certificate)
        )
        call("pull", url, tmp_path / "mine")
