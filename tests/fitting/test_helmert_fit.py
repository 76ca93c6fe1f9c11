"""The least-squares fit, against PROJ and against refitting."""

import numpy as np
import pyproj
import pytest
from hypothesis import given

from datumgrid.fitting.helmert_fit import fit_and_clean, fit_helmert, leave_one_out_m
from tests.geodesy.test_helmert import WGS84, parameters


def network(count=15):
    random = np.random.default_rng(1)
    return WGS84.to_xyz(random.uniform(10, 16, count), random.uniform(98, 104, count), random.uniform(0, 900, count))


@given(parameters)
def test_the_fit_recovers_what_proj_applied_and_rejects_nothing(values):
    terms = " ".join(
        f"+{key}={value!r}" for key, value in zip(("x", "y", "z", "rx", "ry", "rz", "s"), values, strict=True)
    )
    source = network()
    target = np.column_stack(
        pyproj.Transformer.from_pipeline(f"+proj=helmert +convention=coordinate_frame {terms}").transform(*source.T)
    )
    (only,) = fit_and_clean(source, target, np.arange(len(source)), 3)
    assert only.estimate.helmert.as_bursa_wolf().values == pytest.approx(values, abs=1e-6)


def test_leave_one_out_equals_refitting():
    source = network(8)
    target = source + np.random.default_rng(2).normal(100, 0.05, source.shape)
    refitted = [
        target[i] - fit_helmert(np.delete(source, i, 0), np.delete(target, i, 0)).helmert.apply(source[i])
        for i in range(8)
    ]
    np.testing.assert_allclose(leave_one_out_m(source, fit_helmert(source, target)), refitted, atol=1e-7)
