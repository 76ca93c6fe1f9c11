"""A manifest may come from anywhere."""

import json
import os
from contextlib import suppress
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from datumgrid import DatumgridError
from datumgrid.release.reading import parse_latest, parse_manifest


@given(st.text(max_size=20) | st.text("./\\ar", max_size=8))
def test_no_accepted_path_leaves_the_release(tmp_path, name):
    manifest = {"format_version": 1, "methods": {}, "recommended": "", "files": {name: "0" * 64}}
    with suppress(DatumgridError):
        parse_manifest("m", json.dumps(manifest).encode())
        assert tmp_path in Path(os.path.normpath(tmp_path / name)).parents
    with suppress(DatumgridError):
        accepted = parse_latest("l", json.dumps({"release": f"releases/{name}"}).encode())
        assert Path(os.path.normpath(tmp_path / accepted)).parent == tmp_path / "releases"
