"""The light distribution. `.ci/run` installs it; these tests hold it to the main one."""

import tomllib

from tests.support import ROOT


def requirements(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return {*project["dependencies"], *(each for extra in project["optional-dependencies"].values() for each in extra)}


def test_its_bounds_are_the_main_distributions():
    assert requirements(ROOT / "client") < requirements(ROOT)
