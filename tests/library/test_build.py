"""The whole flow, from Python."""

import os

import pytest

import datumgrid
from tests.support import AKSN_MOVED_3_CM, call, drop_in, edit, latest, small_thailand

pytestmark = pytest.mark.slow


def test_each_way_that_a_build_ends(tmp_path, capfd):
    config = small_thailand(tmp_path, ["idw_2", "kriging_spherical"], spacing=1800)
    out = tmp_path / "out"
    call("keygen", tmp_path / "agency")
    environment = dict(os.environ)

    drop_in(config, "AKSN,16 61 00,104,0")
    with pytest.raises(datumgrid.InputError, match=r"stations_itrf2008_2027\.csv, line 2"):
        datumgrid.build(config, out)
    assert not out.exists()

    drop_in(config, AKSN_MOVED_3_CM)
    published = datumgrid.build(config, out, sign=tmp_path / "agency.key")
    assert (published.state, published.release.folder) == ("published", latest(out))
    call("verify", out, "--key", tmp_path / "agency.pub")
    assert datumgrid.build(config, out, sign=tmp_path / "agency.key").state == "unchanged"

    edit(config, "max_rmse_m = 0.020", "max_rmse_m = 0.001")
    with pytest.raises(datumgrid.RefusalError) as refusal:
        datumgrid.build(config, out)
    assert [finding.name for finding in refusal.value.findings] == ["unsigned"]
    rejected = datumgrid.build(config, out, accept="unsigned")
    assert rejected.state == "rejected" and "gate.max_rmse_m" in rejected.release.manifest["rejected"][0]
    assert latest(out) == published.release.folder
    assert dict(os.environ) == environment and capfd.readouterr().err == ""
