import pytest

from tests.heights.support import geoid_release


@pytest.fixture(scope="session")
def release(common_folder, isolated):
    return geoid_release(common_folder)
