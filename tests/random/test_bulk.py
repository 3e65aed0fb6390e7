"""A distribution's own `sample`, which draws many in chunks."""

import jax
import numpy as np
import pytest

import autounc as au

pytestmark = pytest.mark.usefixtures("quick_compiling")


@pytest.mark.parametrize(
    "x", [au.Normal([1, 2, 3], 0.1), au.Gamma(3, 1), au.Empirical([1, 2, 4])], ids=repr
)
def test_chunks_do_not_change_the_draws(x, monkeypatch):
    monkeypatch.setattr("autounc._random.variates._CHUNK", 64)
    found, whole = x.sample(5, (7, 31)), jax.jit(lambda seed: x.sample(seed, (7, 31)))(5)
    assert isinstance(found, jax.Array)
    np.testing.assert_allclose(found, whole, rtol=1e-13)
