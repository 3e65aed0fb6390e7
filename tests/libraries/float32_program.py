"""A program that keeps JAX in float32. `test_float32.py` runs each of its checks."""

import functools
import math
import pathlib
import sys
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

BEFORE = jax.random.normal(jax.random.key(0), (3,))

import autounc as au  # noqa: E402

close = functools.partial(np.testing.assert_allclose, rtol=1e-4)


class Network(eqx.Module):
    convolution: eqx.nn.Conv1d
    cell: eqx.nn.GRUCell

    def __call__(self, signal):
        features = jnp.tanh(self.convolution(signal[None])).T
        state, _ = jax.lax.scan(lambda h, x: (self.cell(x, h), None), jnp.zeros(3), features)
        return state.sum()


def network(folder):
    keys = jax.random.split(jax.random.key(0))
    net = Network(eqx.nn.Conv1d(1, 2, 3, key=keys[0]), eqx.nn.GRUCell(2, 3, key=keys[1]))
    signals = jax.random.normal(keys[0], (4, 8))

    def u(net, signal):
        return au.linear(lambda x: net(x), {"x": au.Normal(signal, 0.01)}).u

    def by_hand(net, signal):
        return 0.01 * jnp.linalg.norm(jax.grad(net)(signal))

    def mapped(function):
        return lambda net: jax.vmap(function, (None, 0))(net, signals).sum()

    def summed(function):
        each = jax.vmap(function, (None, 0))
        return lambda net: jax.tree.map(lambda x: x.sum(axis=0), each(net, signals))

    expected = jax.jit(jax.grad(mapped(by_hand)))(net).convolution.weight
    for slope in (
        jax.jit(jax.grad(mapped(u))),
        jax.grad(jax.jit(mapped(u))),
        jax.grad(mapped(jax.jit(u))),
        summed(jax.jit(jax.grad(u))),
        jax.grad(mapped(u)),
    ):
        found = slope(net).convolution.weight
        assert found.dtype == np.float32
        close(found, expected, atol=1e-7)

    step = jax.jit(jax.value_and_grad(lambda net: (net(signals[0]) - 1) ** 2 + 10 * mapped(u)(net)))
    first = step(net)[0]
    for _ in range(20):
        loss, slopes = step(net)
        net = jax.tree.map(lambda x, slope: x - 0.05 * slope, net, slopes)
    assert loss < first / 2
    report = au.evaluate(lambda x: net(x), {"x": au.Normal(signals[0], 0.01)}, trials=10_000)
    close(report.linear.u, by_hand(net, signals[0]))
    close(report.monte_carlo.u, report.linear.u, rtol=0.03)
    report.write(folder / "report.html")
    assert "Monte Carlo" in (folder / "report.html").read_text(encoding="utf-8")


def methods(folder):
    def sampled(r):
        inputs = {"a": au.Normal(1, 0.1), "b": au.Uniform(2, 0.3)}
        inputs = au.Inputs(inputs, correlation={("a", "b"): r})
        return au.monte_carlo(lambda a, b: a + b, inputs, trials=2000).u

    value, slope = jax.value_and_grad(jax.jit(sampled))(0.5)
    close(value, sampled(0.5))
    close(slope, (sampled(0.51) - sampled(0.49)) / 0.02, rtol=1e-2)

    inputs = au.Inputs({"a": au.Normal(1, 0.1), "b": au.StudentT(10, 0.2, 9)})
    assert inputs.sample(0, 3)["b"].dtype == inputs["a"].sample(0, 3).dtype == np.float32
    close(
        jax.jit(lambda key: inputs.sample(key, 3))(jax.random.key(0))["b"], inputs.sample(0, 3)["b"]
    )
    doubled = jax.jit(lambda x: au.linear(lambda a, b: 2 * a, x))(inputs).as_inputs()["y"]
    close(au.linear(lambda y, a: y + a, {"y": doubled, "a": inputs["a"]}).u, 0.3)
    root = au.implicit(lambda y, a, b: y**3 + a * y - b, guess=1.0)
    close(au.linear(root, inputs).u, math.hypot(0.2, inputs["b"].u) / 13)
    assert "a*b" in str(au.formula(lambda a, b: 0.1 * a * b, inputs))
    times = 1.7e9 + np.arange(4.0)
    line = au.fit(lambda t, a, b: a + b * (t - 1.7e9), times, [2.1, 3.9, 6.2, 7.8], guess=[0, 1])
    close(line.parameters["b"].value, 1.94)

    fine = {"x": au.Normal(1e8, 1)}
    close(au.linear(au.black_box(lambda x: math.log(x)), fine).u, 1e-8)
    with jax.enable_x64(True):
        close(au.linear(lambda x: jnp.log(x), fine).u, 1e-8)
    for call in (
        lambda: au.linear(lambda x: x + 1e8, {"x": au.Normal(0, 1)}),
        lambda: au.monte_carlo(lambda x: x - 1e8, fine, trials=100),
        jax.jit(lambda: au.linear(lambda x: x, fine).u),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert "spacing of float32" in str(caught[0].message)


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="equinox")
    globals()[sys.argv[1]](pathlib.Path(sys.argv[2]))
    after = jax.random.normal(jax.random.key(0), (3,))
    assert after.dtype == jnp.ones(1).dtype == np.float32
    assert (after == BEFORE).all()
