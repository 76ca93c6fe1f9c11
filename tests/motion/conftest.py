import pytest

from tests.motion.support import deformation_release


@pytest.fixture(scope="session")
def release(common_folder, isolated):
    return deformation_release(common_folder)
