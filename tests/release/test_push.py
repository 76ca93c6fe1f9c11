"""`push` to moto on 127.0.0.1 and to a folder, and `prune`."""

import json
import shutil
from contextlib import closing
from http.client import HTTPConnection
from http.server import SimpleHTTPRequestHandler
from types import SimpleNamespace

import boto3
import pytest
from moto.server import ThreadedMotoServer

from datumgrid.release import destinations
from tests.support import call, latest, serving

pytestmark = pytest.mark.slow

KEYS = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch, tmp_path):
    for name, value in (KEYS | {"aws_endpoint_url": endpoint, "aws_region": "us-east-1"}).items():
        monkeypatch.setenv(name.upper(), value)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    client, name = (
        boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **KEYS),
        tmp_path.name.replace("_", ""),
    )
    client.create_bucket(Bucket=name)
    public = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": f"arn:aws:s3:::{name}/*"}
    client.put_bucket_policy(Bucket=name, Policy=json.dumps({"Version": "2012-10-17", "Statement": [public]}))
    monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:1")  # which loopback must not use
    return SimpleNamespace(
        url=f"s3://{name}/th",
        web=f"{endpoint}/{name}/th",
        kind=destinations._Bucket,
        get=lambda file: client.get_object(Bucket=name, Key=f"th/{file}"),
        read=lambda file: client.get_object(Bucket=name, Key=f"th/{file}")["Body"].read(),
        write=lambda file, content: client.put_object(Bucket=name, Key=f"th/{file}", Body=content),
    )


@pytest.fixture(params=["bucket", "folder"])
def there(request, tmp_path):
    if request.param == "bucket":
        return request.getfixturevalue("bucket")
    folder = tmp_path / "there"
    return SimpleNamespace(
        url=str(folder),
        kind=destinations._Folder,
        read=lambda file: (folder / file).read_bytes(),
        write=lambda file, content: (folder / file).write_bytes(content),
    )


@pytest.fixture
def outs(two_releases, tmp_path):
    """The output folder as it was with one release, and with both."""
    out, first, second = two_releases
    early = shutil.copytree(out, tmp_path / "early", ignore=shutil.ignore_patterns(second))
    (early / "latest.json").write_text(json.dumps({"release": f"releases/{first}"}))
    return early, shutil.copytree(out, tmp_path / "late")


def watch(monkeypatch, kind, before_each):
    put = kind.put
    monkeypatch.setattr(kind, "put", lambda own, name, path: (before_each(name), put(own, name, path)))


def test_push_then_pull_with_a_key(bucket, two_releases, tmp_path):
    out, _, second = two_releases
    call("push", out, bucket.url)
    call("pull", bucket.web, tmp_path / "mine", "--key", out.parent / "agency.pub")
    call("verify", tmp_path / "mine")
    for file, kind, caching in [
        ("latest.json", "application/json", "no-cache"),
        ("index.html", "text/html; charset=utf-8", "no-cache"),
        (f"releases/{second}/converter.html", "text/html; charset=utf-8", "immutable"),
        (f"releases/{second}/geotiff/idw_2.tif", "image/tiff", "immutable"),
    ]:
        assert bucket.get(file)["ContentType"] == kind and caching in bucket.get(file)["CacheControl"]
    assert "Up to date" in call("push", out, bucket.url).stdout


def test_an_interrupted_push_leaves_the_old_release_live_and_the_next_finishes(there, outs, monkeypatch):
    (early, late), sent = outs, []
    call("push", early, there.url)

    def fail_at_the_tenth(name):
        sent.append(name)
        if len(sent) == 10:
            raise OSError("the line dropped")

    watch(monkeypatch, there.kind, fail_at_the_tenth)
    call("push", late, there.url, status=1)
    assert latest(early).name in there.read("latest.json").decode()
    call("push", late, there.url)
    assert there.read("latest.json") == (late / "latest.json").read_bytes()
    files = [path.relative_to(late).as_posix() for path in latest(late).rglob("*") if path.is_file()]
    assert sorted(sent) == sorted([*files, sent[9]]) and sent[-1].endswith("manifest.json")
    assert all(there.read(file) == (late / file).read_bytes() for file in files)
    assert "--allow-older" in call("push", early, there.url, status=1).stderr
    there.write("index.html", b"the agency's own")
    call("push", early, there.url, "--allow-older")
    assert latest(early).name in there.read("latest.json").decode() and there.read("index.html") == b"the agency's own"


@pytest.mark.parametrize("is_first", [True, False])
def test_a_pointer_changed_meanwhile_is_left_alone(there, outs, monkeypatch, is_first):
    if not is_first:
        call("push", outs[0], there.url)
    watch(monkeypatch, there.kind, lambda _: there.write("latest.json", b'{"release": "releases/theirs"}'))
    assert "Someone changed latest.json" in call("push", outs[1], there.url, status=1).stderr
    assert b"theirs" in there.read("latest.json")


def test_what_cannot_be_pushed(bucket, outs, monkeypatch):
    assert "the push failed" in call("push", outs[1], "s3://no-such-bucket", status=1).stderr
    assert "hunter2" not in call("push", outs[1], "s3://me:hunter2@bucket", status=2).stderr
    assert "s3://BUCKET" in call("push", outs[1], bucket.web, status=2).stderr
    (latest(outs[1]) / "ntv2/idw_2.gsb").write_text("damaged")
    assert "fails its checksum" in call("push", outs[1], bucket.url, status=1).stderr
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setattr("obstore.store.S3Store", None)  # so that nothing could look elsewhere
    assert "no credentials" in call("push", outs[0], bucket.url, status=2).stderr


def test_a_file_that_has_not_changed_is_stored_once(two_releases, site, tmp_path):
    out, *ids = two_releases
    for name in ids:
        call("pull", site.url, tmp_path / "mine", "--id", name)
    for folder in (out, tmp_path / "mine"):
        first, second = (folder / "releases" / name for name in ids)
        assert (first / "inputs/source_stations.parquet").samefile(second / "inputs/source_stations.parquet")
        assert not (first / "ntv2/idw_2.gsb").samefile(second / "ntv2/idw_2.gsb")


@pytest.mark.parametrize("latest_is_newest", [True, False])
def test_prune_never_takes_the_latest(outs, latest_is_newest):
    early, out = outs
    if not latest_is_newest:
        shutil.copy(early / "latest.json", out)
    kept = latest(out)
    shutil.copytree(kept, out / "rejected" / "bad")
    (out / "releases" / "notes").mkdir()
    assert call("prune", out, "--keep", "1", "--dry-run").stdout.count("Would remove") == 2
    assert call("prune", out, "--keep", "2").stdout == f"Removed {out / 'rejected' / 'bad'}\n"
    gone = call("prune", out, "--keep", "1").stdout.split("/")[-1].strip()
    assert {path.name for path in out.glob("re*/*")} == {kept.name, "notes"}
    assert gone not in (out / "index.html").read_text(encoding="utf-8")
    call("verify", out)
    call("prune", out, "--keep", "0", status=2)
    assert "has no latest.json" in call("prune", kept, "--keep", "1", status=2).stderr


@pytest.fixture
def faulty(bucket, endpoint, monkeypatch):
    """A server before the bucket, which plays each of the returned list's faults on one write."""
    faults = []

    class Handler(SimpleHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            file = "manifest.json" if faults[:1] == ["busy"] else "latest.json"
            fault = faults.pop(0) if faults and self.command == "PUT" and self.path.endswith(file) else None
            if fault in ("409", "busy", "refused"):
                return self.send_error(400 if fault == "refused" else 409)
            with closing(HTTPConnection(endpoint.removeprefix("http://"))) as behind:
                behind.request(self.command, self.path, body, dict(self.headers))
                reply = behind.getresponse()
                if fault:
                    return fault == "lost" or self.send_error(int(fault))
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    self.send_header(name, value)
                self.end_headers()
                return self.wfile.write(reply.read())

        do_GET = do_PUT = relay

        def log_message(self, *_):
            pass

    with serving(".", Handler) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        yield faults


@pytest.mark.parametrize("faults", [["lost"], ["500"], ["400"], ["busy", "409", "409"]], ids=" ".join)
def test_a_write_that_lands_is_reported_so_whatever_its_reply(bucket, faulty, outs, faults):
    for out in outs:  # the first creates the pointer, and the second replaces it
        faulty[:] = faults
        assert "Pushed" in call("push", out, bucket.url).stdout
        assert not faulty and latest(out).name in bucket.read("latest.json").decode()
    faulty[:] = ["refused"]
    assert "is as it was" in call("push", outs[0], bucket.url, "--allow-older", status=1).stderr


@pytest.mark.parametrize(
    ("folder", "name", "value"),
    [
        ("", "AWS_ENDPOINT_URL", "127.0.0.1:1"),
        ("", "AWS_ACCESS_KEY_ID", "hunter2\r"),
        ("", "AWS_SECRET_ACCESS_KEY", "hunter2\r"),
        ("", "AWS_CONDITIONAL_PUT", "disabled"),
        ("//b", "a//b", ""),
        ("/../b", "a//b", ""),
    ],
)
def test_settings_that_the_library_would_crash_on(bucket, two_releases, monkeypatch, folder, name, value):
    if value:
        monkeypatch.setenv(name, value)
    message = call("push", two_releases[0], bucket.url + folder, status=2).stderr
    assert name in message and "hunter2" not in message
