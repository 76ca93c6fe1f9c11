"""Tries each command in an environment that has datumgrid-client alone. `.ci/run` gives it the Thai output folder."""

import subprocess
import sys
import tempfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

from datumgrid import Transformer

TESTS = Path(__file__).absolute().parent
RAW = TESTS.parent / "data" / "raw"
CORNERS = "name,lat,lon\nA,13.75,100.5\nB,13.75,100.501\nC,13.751,100.5\n"


def expect(text, *arguments, status=0):
    done = subprocess.run(["datumgrid", *map(str, arguments)], input=CORNERS, capture_output=True, encoding="utf-8")
    assert done.returncode == status and text in done.stdout + done.stderr, (arguments, done.stdout, done.stderr)


handler = partial(SimpleHTTPRequestHandler, directory=sys.argv[1])
with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, tempfile.TemporaryDirectory() as mine:
    Thread(target=server.serve_forever, daemon=True).start()
    expect("Pulled", "pull", f"http://127.0.0.1:{server.server_port}", mine, "--method", "recommended")
    server.shutdown()
    expect("match their checksums", "verify", mine)
    expect("A,13.7499996", "transform", "-", "--release", mine)
    expect("Transformed 3", "transform", "-", "--release", mine, "-o", Path(mine, "points.xlsx"))
    expect("Area after", "parcel", "-", "--release", mine, "--projection", "EPSG:32647")
    points = "--source", RAW / "checkpoints_itrf2005.csv", "--target", RAW / "checkpoints_itrf2008.csv"
    expect(",0.0118", "check", *points, "--release", sys.argv[1])
    [grid], [picture] = (Path(mine).glob(f"releases/*/*/kriging_spherical.{kind}") for kind in ("gsb", "tif"))
    expect("A,13.7499996", "transform", "-", "--model", f"{grid}=EPSG:8998,EPSG:8999")
    expect('pip install "datumgrid-client[gis]"', "transform", "-", "--model", picture, status=2)
    for command in (["build"], ["serve"], ["init", mine], ["prune", mine, "--keep", 1]):
        expect("needs the whole of datumgrid", *command, status=2)
    assert Transformer.from_release(mine).transform(13.75, 100.5).status == "ok"
for stored, place in (("format_2", (0.5, 100.5)), ("format_4", (10.3, 99.4))):
    moved = Transformer.from_frames("ITRF2014@2012", "ITRF2014@2016", TESTS / stored)
    assert moved.transform(*place).status != "outside"
