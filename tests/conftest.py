import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.support import RAW, blocks, build_here, edit, latest, run, small_thailand

# These start first, so that no core waits for them at the end.
LONGEST_FILES = "test_publishing.py", "test_serve.py", "test_work_pool.py"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "thai_home" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """One folder for all of pytest's worker processes."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test may touch the developer's own Prefect server, history, buckets or proxy."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1, "blas"):
        for key in [key for key in os.environ if re.match(r"(?i)PREFECT_|AWS_|SOURCE_DATE_EPOCH|\w+_proxy$", key)]:
            patch.delenv(key)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(scope="session")
def coarse(common_folder, isolated):
    """A Thai release with a coarse grid, built without Prefect. It recommends collocation, which has heights."""
    home = common_folder / "coarse"
    with FileLock(common_folder / "coarse.lock"):
        if not home.exists():
            config = small_thailand(home, ["collocation"])
            edit(config, 'recommended = "kriging_spherical"', 'recommended = "collocation"')
            build_here(config, home / "out")
    return latest(home / "out")


@pytest.fixture(scope="session")
def thai_home(common_folder, isolated):
    """An empty folder in which plain `datumgrid build` was run."""
    home = common_folder / "thai"
    with FileLock(common_folder / "thai.lock"):
        if not (home / "stdout").exists():
            home.mkdir(exist_ok=True)
            done = run("build", cwd=home)
            (home / "stderr").write_text(done.stderr)
            (home / "stdout").write_text(done.stdout)
    return home


@pytest.fixture(scope="session")
def thai(thai_home):
    return latest(thai_home / "data" / "processed")


@pytest.fixture
def follow(thai_home, tmp_path):
    """Runs a page's examples in a folder that looks like a clone after `make run`."""
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "raw").symlink_to(RAW)
    (tmp_path / "data" / "processed").symlink_to(thai_home / "data" / "processed")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["COLUMNS"] = "200"  # or pandas prints only a table's first and last columns

    def call(page, language):
        script = "\n".join(block for block in blocks(page, language) if not block.startswith("make"))
        command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-W", "error", "-c"]
        done = subprocess.run([*command, script], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call
