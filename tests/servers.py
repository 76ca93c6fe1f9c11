"""A feed's web server, a webhook and a bucket, all on 127.0.0.1."""

import base64
import itertools
import json
import os
import time
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler
from types import SimpleNamespace
from unittest import mock

import boto3
from moto.server import ThreadedMotoServer

from tests.support import serving

PASSWORD = "s3cr3t-of-the-feed"
TOKEN = "t0ken-of-the-hook"
KEYS = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}


@contextmanager
def feed_server(folder):
    """Serves a folder behind a password. `faults` holds what to do in place of sending a file, or of any under "*"."""
    folder.mkdir(exist_ok=True)
    feed = SimpleNamespace(folder=folder, sent=[], faults={})
    times = itertools.count(time.time() - 3600)

    def put(name, content):
        """Each file is later than the last, and old enough to be at rest."""
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        os.utime(folder / name, (next(times),) * 2)

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            self.name = self.path.partition("?")[0].rsplit("/", 1)[1]
            self.fault = feed.faults.get(self.name, feed.faults.get("*"))
            if self.headers["Authorization"] != "Basic " + base64.b64encode(f"agency:{PASSWORD}".encode()).decode():
                return self.send_error(401)
            if self.fault == "down":
                return self.send_error(503)
            if isinstance(self.fault, bytes) or callable(self.fault):
                self.send_response(200)
                self.end_headers()
                return self.wfile.write(self.fault() if callable(self.fault) else self.fault)
            return super().do_GET()

        def copyfile(self, source, sink):
            feed.sent += [self.name] if self.name else []
            sink.write(source.read(100 if self.fault == "cut" else -1))

        def log_message(self, *_):
            pass

    with serving(folder, Handler) as url:
        feed.put = put
        feed.label = url
        feed.url = url.replace("//", f"//agency:{PASSWORD}@")
        yield feed


@contextmanager
def webhook():
    """Takes Apprise's JSON. `titles()` gives those that have come since its last call, without the model's name."""
    hook = SimpleNamespace(messages=[], is_down=False, read=0)

    def titles():
        new = hook.messages[hook.read :]
        hook.read += len(new)
        return sorted(message["title"].rpartition(": ")[2] for message in new)

    class Handler(SimpleHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            hook.messages += [] if hook.is_down else [message]
            self.send_response(500 if hook.is_down else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with serving(".", Handler) as url:
        hook.titles = titles
        hook.web = url
        hook.url = f"{url.replace('http', 'json')}/{TOKEN}"
        yield hook


@contextmanager
def public_bucket():
    """Yields a bucket that anyone may read, with the variables set that lead to it."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    variables = {name.upper(): value for name, value in KEYS.items()}
    variables |= {"AWS_ENDPOINT_URL": endpoint, "AWS_REGION": "us-east-1"}
    variables |= dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
    name = f"agency-{server.get_host_and_port()[1]}"
    try:
        with mock.patch.dict(os.environ, variables):
            client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **KEYS)
            client.create_bucket(Bucket=name)
            public = {
                "Effect": "Allow",
                "Principal": "*",
                "Action": "s3:GetObject",
                "Resource": f"arn:aws:s3:::{name}/*",
            }
            client.put_bucket_policy(Bucket=name, Policy=json.dumps({"Version": "2012-10-17", "Statement": [public]}))
            yield SimpleNamespace(
                url=f"s3://{name}",
                web=f"{endpoint}/{name}",
                put=lambda key, content: client.put_object(Bucket=name, Key=key, Body=content),
            )
    finally:
        server.stop()
