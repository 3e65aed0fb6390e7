"""When should a decaying signal be read, to learn its rate best? Gradient descent on u tells."""

import jax
import jax.numpy as jnp

import autounc as au

START, RATE = 10.0, 0.5  # What is expected, in V and 1/s.


def uncertainty(wait):
    inputs = {
        "before": au.Normal(START, 0.05),
        "after": au.Normal(START * jnp.exp(-RATE * wait), 0.05),
    }
    return au.linear(lambda before, after: jnp.log(before / after) / wait, inputs).u


slope = jax.jit(jax.grad(lambda wait: jnp.log(uncertainty(wait))))
wait = 0.5
for _ in range(100):
    wait -= slope(wait)
for setting in (0.5, wait):
    print(f"Waiting {setting:.3f} s gives u = {uncertainty(setting):.5f} 1/s")
