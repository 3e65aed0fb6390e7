"""Programs in float32, and the cure for one that has float64 on by accident."""

import os
import pathlib
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import autounc as au


@pytest.mark.slow
@pytest.mark.parametrize("check", ["network", "methods"])
def test_a_program_in_float32(check, tmp_path):
    program = pathlib.Path(__file__).with_name("float32_program.py")
    done = subprocess.run(
        [sys.executable, program, check, tmp_path],
        capture_output=True,
        text=True,
        env=os.environ | {"JAX_ENABLE_X64": "0"},
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize(
    "model",
    [
        lambda x: jax.lax.scan(lambda total, y: (total + y, None), jnp.float32(0), x)[0],
        lambda x: jax.lax.conv(x[None, None], jnp.ones((1, 1, 2), jnp.float32), [1], "VALID"),
    ],
)
def test_mixed_types_get_their_cure(model):
    with pytest.raises(au.ModelError, match="JAX_ENABLE_X64=0"):
        au.linear(model, {"x": au.Normal([1.0, 2.0], 0.1)})


def test_an_estimate_may_be_bfloat16():
    def u(x):
        return au.linear(lambda x: (x**2).sum(), {"x": au.Normal(x, 0.1)}).u

    x = jnp.array([3, 4], jnp.bfloat16)
    assert [u(x), jax.jit(u)(x)] == pytest.approx([1, 1], rel=1e-12)
