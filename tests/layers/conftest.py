import pytest

from tests.support import call


@pytest.fixture
def move(coarse, tmp_path):
    """Transforms a file. Returns the output's path, and all that the command printed."""

    def run(source, name, *options, status=0):
        done = call("transform", source, "-o", tmp_path / name, "--release", coarse, *options, status=status)
        assert not list(tmp_path.glob(".datumgrid*")) and (status != 2 or not (tmp_path / name).exists())
        assert status == 2 or "--no-check" in options or "Checked:" in done.stdout, done.stderr
        return tmp_path / name, done.stdout + done.stderr

    return run
