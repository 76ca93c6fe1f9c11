"""`pull` against a real HTTP server on 127.0.0.1."""

import json
import shutil
import threading
from http.server import SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

from datumgrid import Transformer
from tests.support import AKSN_MOVED_3_CM, build_here, drop_in, latest, run, serving, small_thailand

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def two_releases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agency")
    config = small_thailand(folder)
    first = build_here(config, folder / "out").folder
    drop_in(config, AKSN_MOVED_3_CM)
    return folder / "out", first.name, build_here(config, folder / "out").folder.name


@pytest.fixture
def site(two_releases, tmp_path):
    """A server that offers the first release, and plays each fault in `faults[file]` once."""
    out, first, second = two_releases
    site = SimpleNamespace(root=shutil.copytree(out, tmp_path / "www" / "geo data"), asked=[], faults={}, second=second)
    site.offer = lambda name: (site.root / "latest.json").write_text(json.dumps({"release": f"releases/{name}"}))
    site.offer(first)
    over = threading.Event()

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rsplit("/", 1)[1]
            site.asked.append(name)
            self.fault = site.faults[name].pop(0) if site.faults.get(name) else None
            return self.send_error(503) if self.fault == "busy" else super().do_GET()

        def copyfile(self, source, sink):
            content = source.read()
            if self.fault == "stall":
                over.wait(30)
                return
            sink.write({"cut": content[:100], "corrupt": content[::-1], None: content}[self.fault])

        def log_message(self, *_):
            pass

    with serving(tmp_path / "www", Handler) as url:
        site.url = f"{url}/geo%20data"
        yield site
        over.set()


def test_pull_then_transform_and_fetch_nothing_twice(site, tmp_path):
    run("pull", site.url, tmp_path / "mine")
    run("verify", tmp_path / "mine")
    ours, theirs = (Transformer.from_release(folder).transform(13, 100) for folder in (tmp_path / "mine", site.root))
    assert (ours.latitude, ours.longitude) == (theirs.latitude, theirs.longitude)
    site.asked.clear()
    assert "Up to date" in run("pull", site.url + "/latest.json", tmp_path / "mine").stdout
    assert site.asked == ["latest.json", "manifest.json"]
    site.offer(site.second)
    run("pull", site.url + "/", tmp_path / "mine")
    assert latest(tmp_path / "mine").name == site.second
    assert "stations_itrf2008_2027.csv" in site.asked and "stations_itrf2005.csv" not in site.asked
    run("verify", tmp_path / "mine")


def test_only_what_is_asked_for_and_more_later(site, tmp_path):
    mine = tmp_path / "mine"
    run("pull", site.url, mine, "--method", "recommended", "--format", "ntv2")
    assert [name for name in site.asked if "kriging" in name or "idw" in name] == ["kriging_spherical.gsb"]
    assert "7 more were not pulled" in run("verify", mine).stdout
    assert "was not pulled" in run("transform", "-", "--release", mine, stdin="lat,lon\n13,100", status=2).stderr
    assert "Pulled 2 files" in run("pull", site.url, mine, "--format", "netcdf").stdout
    assert ",ok" in run("transform", "-", "--release", mine, stdin="lat,lon\n13,100").stdout
    assert "Did you mean 'idw_2'" in run("pull", site.url, mine, "--method", "idw2", status=2).stderr


def test_passing_faults_are_retried(site, tmp_path):
    site.faults = {"idw_2.gsb": ["cut", "corrupt"], "idw_2.nc": ["stall"], "manifest.json": ["busy"]}
    run("pull", site.url, tmp_path / "mine", "--timeout", "2")
    assert not any(site.faults.values())
    run("verify", tmp_path / "mine")


@pytest.mark.parametrize(("fault", "message"), [("cut", "connection failed"), ("corrupt", "fails its checksum")])
def test_a_lasting_fault_shows_nothing_and_loses_nothing(site, tmp_path, fault, message):
    mine = tmp_path / "mine"
    run("pull", site.url, mine)
    first = latest(mine)
    site.offer(site.second)
    site.faults = {"report.html": [fault] * 2}
    assert message in run("pull", site.url, mine, "--retries", "1", status=1).stderr
    assert latest(mine) == first and list((mine / "releases").iterdir()) == [first]
    site.asked.clear()
    run("pull", site.url, mine)
    assert latest(mine).name == site.second and "idw_2.gsb" not in site.asked


@pytest.mark.parametrize(
    "name", ["../../../escaped", "ntv2/../../escaped", "..\\escaped", "C:escaped", "{tmp}/escaped"]
)
def test_a_manifest_that_points_outside_is_refused(site, tmp_path, name):
    path = latest(site.root) / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["files"][name.format(tmp=tmp_path)] = manifest["files"]["helmert.json"]
    path.write_text(json.dumps(manifest))
    assert "outside the release" in run("pull", site.url, tmp_path / "mine", status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["www"]


def test_a_wrong_address(site, tmp_path):
    assert "404" in run("pull", site.url + "/elsewhere", tmp_path / "mine", status=2).stderr
    assert "not a web address" in run("pull", "data/processed", tmp_path / "mine", status=2).stderr
