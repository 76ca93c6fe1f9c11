"""The examples in the docstrings of the Python interface run, in a folder that looks like a clone after `make run`."""

import doctest

import numpy as np
import pandas as pd
import pytest

import datumgrid
from tests.support import RAW


@pytest.mark.parametrize("name", ["fit", "fit_motion", "Model", "build", "Transformer"])
def test_the_examples(name, thai_home, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "raw").symlink_to(RAW)
    (tmp_path / "data" / "processed").symlink_to(thai_home / "data" / "processed")
    monkeypatch.chdir(tmp_path)

    names = {"datumgrid": datumgrid, "np": np, "pd": pd}
    runner = doctest.DocTestRunner()
    for examples in doctest.DocTestFinder().find(getattr(datumgrid, name)):
        examples.globs = names  # a method's example goes on from its class's
        runner.run(examples, clear_globs=False)
    assert runner.tries > 0 and runner.failures == 0
