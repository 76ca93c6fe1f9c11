"""The year that `make soak` plays, with its quiet weeks taken together and no Prefect server."""

import pytest

from tests.support import run_here
from tests.unattended.year import RELEASE, agency_in, play

pytestmark = pytest.mark.slow


def test_an_agencys_year(tmp_path):
    with agency_in(tmp_path) as agency:
        agency.tick = lambda: run_here(agency.config, agency.out, agency.key)
        agency.expect(RELEASE)
        play(agency, one_by_one=False)
