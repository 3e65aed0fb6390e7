"""Train a small Equinox network with u in its loss, so that imperfect weights spoil it less.

On an analogue chip each weight is set to within 2 % or so. Many networks fit a curve equally well,
and the loss below prefers those whose output depends least on such errors.
"""

import equinox as eqx
import jax
import jax.numpy as jnp

import autounc as au

x = jnp.linspace(-1, 1, 20)[:, None]
target = jnp.sin(3 * x[:, 0])


def errors(network):
    """The mean square of the misfit, and that of the output's uncertainty."""
    as_built = jax.tree.map(lambda w: au.Normal(w, "2 %") if eqx.is_array(w) else w, network)
    result = au.linear(lambda net: jax.vmap(net)(x), {"net": as_built})
    return jnp.mean((result.value - target) ** 2), jnp.mean(result.u**2)


@eqx.filter_jit
def trained(network, weight):
    """Gradient descent with momentum, on the misfit plus a weight times u²."""
    numbers, rest = eqx.partition(network, eqx.is_array)

    def loss(numbers):
        misfit, variance = errors(eqx.combine(numbers, rest))
        return misfit + weight * variance

    def step(_, state):
        numbers, speed = state
        speed = jax.tree.map(lambda v, g: 0.9 * v - 0.02 * g, speed, jax.grad(loss)(numbers))
        return jax.tree.map(jnp.add, numbers, speed), speed

    state = jax.lax.fori_loop(0, 5000, step, (numbers, jax.tree.map(jnp.zeros_like, numbers)))
    return errors(eqx.combine(state[0], rest))


start = eqx.nn.MLP(1, "scalar", 12, 1, jnp.tanh, key=jax.random.key(0))
found = {}
for name, weight in (("misfit alone", 0.0), ("misfit and u", 1.0)):
    misfit, u = found[name] = jnp.sqrt(jnp.array(trained(start, jnp.array(weight))))
    print(f"Trained on {name}: misfit {misfit:.3f}, u {u:.3f}, together {jnp.hypot(misfit, u):.3f}")
