"""First order: a large model, a long sweep, and the overhead on a small one."""

import gvar
import jax
import jax.numpy as jnp
import numpy as np
import uncertainties
from timing import race
from uncertainties import umath, unumpy

import autounc as au

ESTIMATES, U = np.array([4.999, 0.019661, 1.04446]), np.array([0.0032, 9.5e-6, 0.00075])
R = np.array([[1, -0.36, 0.86], [-0.36, 1, -0.65], [0.86, -0.65, 1]])
PAIRS = {("V", "I"): -0.36, ("V", "phi"): 0.86, ("I", "phi"): -0.65}


def impedance(V, I, phi, maths=jnp):
    Z = V / I
    return Z * maths.cos(phi), Z * maths.sin(phi), Z


def stacked(x):
    return jnp.stack(impedance(*x))


def large_model():
    rng = np.random.default_rng(0)
    A, x, u = rng.uniform(size=(200, 1000)), rng.uniform(1, 2, 1000), np.full(1000, 0.01)

    @jax.jit
    def bare(A, x, u):
        scaled = jax.jacrev(lambda x: jnp.log(A @ x**2))(x) * u
        return scaled @ scaled.T

    contenders = {
        "autounc": lambda: [
            au.linear(lambda x: jnp.log(A @ x**2), {"x": au.Normal(x, u)}).covariance
        ],
        "bare JAX": lambda: [np.asarray(bare(A, x, u))],
        "gvar": lambda: [fresh(lambda: gvar.evalcov(np.log(A @ gvar.gvar(x, u) ** 2)))],
        "uncertainties": lambda: [
            uncertainties.covariance_matrix(unumpy.log(A @ unumpy.uarray(x, u) ** 2))
        ],
    }
    race("log(A·x²): 1,000 inputs, 200 outputs, full V", contenders, tolerance=[1e-18])


def fresh(work):
    """gvar keeps every variable that it has ever made, which would slow its later rounds."""
    gvar.switch_gvar()
    try:
        return work()
    finally:
        gvar.restore_gvar()


def long_sweep():
    points = ESTIMATES[:, None] * np.linspace(0.9, 1.1, 10**5)
    widths = np.broadcast_to(U[:, None], points.shape)

    def ours():
        inputs = {
            name: au.Normal(x, u) for name, x, u in zip(("V", "I", "phi"), points, U, strict=True)
        }
        result = au.sweep(impedance, inputs)
        return [*result.value, *result.u]

    @jax.jit
    def bare(points, u):
        slopes = jax.vmap(jax.jacfwd(stacked), 1, 2)(points)
        return [*stacked(points), *jnp.sqrt(((slopes * u[:, None]) ** 2).sum(axis=1))]

    def with_gvar():
        y = impedance(*gvar.gvar(points, widths), maths=np)
        return [*map(gvar.mean, y), *map(gvar.sdev, y)]

    def with_uncertainties():
        y = impedance(*unumpy.uarray(points, widths), maths=unumpy)
        return [*map(unumpy.nominal_values, y), *map(unumpy.std_devs, y)]

    contenders = {
        "autounc": ours,
        "bare JAX": lambda: [np.asarray(x) for x in bare(points, U)],
        "gvar": lambda: fresh(with_gvar),
        "uncertainties": with_uncertainties,
    }
    race("Impedance at 1e5 points: values and u", contenders, tolerance=[1e-12] * 6)


def small_model():
    def ours(x, u):
        given = {name: au.Normal(x[n], u[n]) for n, name in enumerate(("V", "I", "phi"))}
        return au.linear(impedance, au.Inputs(given, correlation=PAIRS)).covariance

    def bare(x, u):
        scaled = jax.jacfwd(stacked)(x) * u
        return scaled @ R @ scaled.T

    def traced():
        jax.make_jaxpr(lambda x, u: bare(x, u))(ESTIMATES, U)
        return [expected]

    def with_uncertainties():
        x = uncertainties.correlated_values_norm(list(zip(ESTIMATES, U, strict=True)), R)
        return [uncertainties.covariance_matrix(impedance(*x, maths=umath))]

    jitted = {"autounc": jax.jit(ours), "bare JAX": jax.jit(bare)}
    contenders = {name: lambda f=f: [np.asarray(f(ESTIMATES, U))] for name, f in jitted.items()}
    race("Impedance under the user's jit", contenders, tolerance=[1e-15])
    expected = np.asarray(jitted["bare JAX"](ESTIMATES, U))
    contenders = {
        "autounc": lambda: [ours(ESTIMATES, U)],
        "one trace of bare JAX": traced,
        "uncertainties": with_uncertainties,
    }
    race("Impedance as a plain call", contenders, tolerance=[1e-15])


def main():
    large_model()
    long_sweep()
    small_model()
