import json
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler
from types import SimpleNamespace
from unittest import mock

import pytest

from datumgrid.release.signing import SecretKey
from tests.support import AKSN_MOVED_3_CM, build_here, call, drop_in, serving, small_thailand


@pytest.fixture(scope="session")
def two_releases(tmp_path_factory):
    """An output folder, and the ids of an unsigned release and of a later one that agency.key beside it signed."""
    folder = tmp_path_factory.mktemp("agency")
    config = small_thailand(folder)
    call("keygen", folder / "agency")
    with mock.patch.dict(os.environ, SOURCE_DATE_EPOCH="1700000000"):
        first = build_here(config, folder / "out").folder
    drop_in(config, AKSN_MOVED_3_CM)
    second = build_here(config, folder / "out", key=SecretKey.read(folder / "agency.key")).folder
    return folder / "out", first.name, second.name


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
            if self.fault and self.fault.startswith("wait "):
                self.send_response(429)
                self.send_header("Retry-After", self.fault[5:])
                return self.end_headers()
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
