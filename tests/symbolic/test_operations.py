"""Each kind of JAX operation against a closed form, or against NumPy and SciPy."""

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import pytest
import scipy.special
import sympy
from jax import lax

x, w = sympy.symbols("x w", real=True)

CLOSED_FORMS = {
    "half": (lambda x, w: 0.5 * x * w**2, x * w**2 / 2),
    "sphere": (lambda x, w: 4 / 3 * jnp.pi * x**3, 4 * sympy.pi * x**3 / 3),
    "degrees": (lambda x, w: jnp.deg2rad(x), sympy.pi * x / 180),
    "normal": (lambda x, w: x / np.sqrt(2 * np.pi), x / sympy.sqrt(2 * sympy.pi)),
    "decimal": (lambda x, w: 1.2 * x, 1.2 * x),
    "nearly pi": (lambda x, w: 3.14159 * x, 3.14159 * x),
    "exponent": (lambda x, w: x**1.5, x ** sympy.Rational(3, 2)),
    "decibel": (lambda x, w: 20 * jnp.log10(x), 20 * sympy.log(x, 10)),
    "bits": (lambda x, w: jnp.log2(x), sympy.log(x, 2)),
    "hypot": (lambda x, w: jnp.hypot(x, w), sympy.sqrt(x**2 + w**2)),
    "root of square": (lambda x, w: (x**2) ** 0.5, abs(x)),
    "gamma": (lambda x, w: jax.scipy.special.gamma(x), sympy.gamma(x)),
    "bessel": (lambda x, w: jnp.i0(x), sympy.besseli(0, x)),
    "polyval": (lambda x, w: jnp.polyval(jnp.array([2, w, 3]), x), 2 * x**2 + w * x + 3),
    "loop": (lambda x, w: lax.fori_loop(1, 3, lambda i, c: c * x + i, w), (w * x + 1) * x + 2),
    "while": (
        lambda x, w: lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] * x), (0, w))[1],
        w * x**3,
    ),
    "nested": (lambda x, w: jax.jit(jax.checkpoint(jnp.sin))(x * w), sympy.sin(x * w)),
}


@pytest.fixture(scope="module")
def closed_forms(derived):
    return derived(lambda x, w: {n: f(x, w) for n, (f, _) in CLOSED_FORMS.items()}, x=0.7, w=1.9)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_it_reads_as_the_author_wrote_it(closed_forms, name):
    assert closed_forms.expressions[name] == CLOSED_FORMS[name][1]


def test_idioms_are_typeset_by_their_names(closed_forms):
    model = closed_forms._typeset.model
    assert model["half"].right == r"\frac{1}{2} \, x \, w^{2}"
    assert model["decibel"].right == r"20 \log_{10}(x)"
    assert model["bits"].right == r"\log_{2}(x)"
    assert model["hypot"].right == r"\sqrt{x^{2} + w^{2}}"


def test_a_users_function_is_not_taken_for_jaxs(derived):
    @jax.jit
    def hypot(a, b):
        return jnp.where(a > 100, a, jnp.sqrt(a**2 + b**2))

    f = derived(lambda x, w: hypot(x, w), x=3.0, w=4.0)
    assert f.expressions["y"].subs({x: 200, w: 150}) == 200


def elementary(xp, special, x, w):
    names = "sinc expm1 exp2 arcsin arccos arctan tan sinh cosh tanh arcsinh arctanh cbrt log1p"
    return [
        *(getattr(xp, name)(x) for name in names.split()),
        *(getattr(special, name)(x) for name in ("erf", "erfc", "erfinv", "expit", "ndtr", "i1e")),
        *(getattr(special, name)(w) for name in ("gammaln", "digamma", "log_ndtr")),
        special.gammainc(2.5, w * w),
        special.gammaincc(2.5, w * w),
        special.logit(x * x),
        xp.arccosh(1 + w * w),
        *(getattr(xp, name)(w, x) for name in ("arctan2", "logaddexp", "mod", "fmod", "copysign")),
        *(getattr(xp, name)(3 * w) * x for name in ("floor", "ceil", "round", "trunc", "sign")),
        xp.clip(w, x, 1),
        xp.maximum(xp.where(xp.where(x > 0, w, -w) > 1, x, w) + xp.where(w > 0, 0.1, x), 0.5 * x),
        xp.where((x > 0) ^ (w < 1), x, w),
        xp.interp(w, np.array([-3.0, 0.0, 1.5]), xp.array([1, x, 0.3])),
        xp.exp(w * 400 - 800.5) * 1e17,
    ]


def on_arrays(xp, v, A):
    return [
        A @ v[:2],
        xp.einsum("ij,kj->ki", A, A**2),
        xp.einsum("ij,ij->i", A, A.T),
        xp.trace(A) * xp.diag(A),
        xp.linalg.solve(A, v[1:]),
        xp.linalg.inv(A) * xp.linalg.det(A),
        xp.linalg.norm(v) + xp.std(v, ddof=1) + xp.prod(v) + xp.max(v),
        xp.cumsum(v[::-1]) + xp.roll(v, 1) + v[np.array([2, 0, 0])],
        xp.pad(xp.diff(v), 1, constant_values=2),
        xp.concatenate([A.ravel("F"), xp.tile(v, 2)[2:4]]),
        xp.stack([A.sum(0), A.mean(1)], axis=1),
    ]


def on_complex(xp, z, r):
    names = "exp log sqrt sin cos tan sinh cosh tanh conj log10"
    results = [getattr(xp, name)(z) for name in names.split()]
    results += [(z - r) / (z + r), 1 / (1j * r), z**3, z**-2, z**2.5, r**z, xp.where(r > 1, z, 2)]
    return xp.array([*results, xp.abs(z) + 1j * xp.angle(z)])


def compare_with_numpy(f, value_of, reference, points):
    """Values against the reference, and coefficients against its five-point differences."""
    assert f.reason is None
    expressions = list(f.expressions.values())
    coefficients = [list(row.values()) for row in f.sensitivities.values()]
    for point in map(np.array, points):
        np.testing.assert_allclose(value_of(f, expressions, point), reference(point), 1e-12, 1e-14)
        h = 2e-6
        differences = [
            np.dot([1, -8, 8, -1], [reference(point + k * h * e) for k in (-2, -1, 1, 2)]) / 12 / h
            for e in np.eye(len(point))
        ]
        # Differences lose eps/h = 1e-10 of the value to rounding.
        found = value_of(f, coefficients, point)
        np.testing.assert_allclose(found, np.transpose(differences), 1e-8, 1e-8)


@pytest.mark.slow
def test_functions_hold_far_from_the_estimates(derived, value_of):
    with pytest.warns(UserWarning, match="outside its range"):
        f = derived(lambda x, w: elementary(jnp, jax.scipy.special, x, w), x=0.7, w=1.9)
    points = [(0.7, 1.9), (-0.4, 0.55), (0.3, -2.45), (-0.8, -3.3)]
    compare_with_numpy(f, value_of, lambda p: elementary(np, scipy.special, *p), points)


@pytest.mark.slow
def test_arrays(derived, value_of):
    def reference(p):
        return np.concatenate([np.ravel(a) for a in on_arrays(np, p[:3], p[3:].reshape(2, 2))])

    f = derived(lambda v, A: on_arrays(jnp, v, A), v=[1.3, 2.1, 0.7], A=[[2, 0.3], [0.5, 1.7]])
    compare_with_numpy(f, value_of, reference, [(-1, 0.4, 2.2, 0.2, 1.5, -0.9, 0.6)])


@pytest.mark.slow
def test_complex_values(derived, value_of):
    def reference(p):
        return on_complex(np, complex(*p[:2]), p[2]).view(float)

    f = derived(lambda z, r: on_complex(jnp, z, r), z=0.4 + 0.9j, r=1.5)
    compare_with_numpy(f, value_of, reference, [(-1.1, -0.6, 0.8)])


def test_updates_scans_and_branches(derived):
    def model(x, w):
        pair = jnp.array([x, w])
        return {
            "set": pair.at[0].set(1.0),
            "add": pair.at[jnp.array([1, 1])].add(x),
            "scan": lax.scan(lambda c, a: (c * a, c + a), x, pair, reverse=True)[1],
            "cond": lax.cond(x > w, jnp.sin, jnp.cos, x),
            "line": jnp.interp(x, jnp.array([0, 1]), jnp.array([0, w]), right="extrapolate"),
        }

    found = derived(model, x=0.7, w=1.9).expressions
    assert list(found.values())[:6] == [1, w, x, w + 2 * x, x * w + x, x + w]
    assert [found["cond"].subs({x: a, w: 1}) for a in (2, -1)] == [sympy.sin(2), sympy.cos(1)]
    assert [found["line"].subs(x, a) for a in (-1, 3)] == [0, 3 * w]


def test_rounding_sends_ties_to_even(derived):
    rounded = derived(lambda x: jnp.round(x), x=0.7).expressions["y"]
    assert [rounded.subs(x, sympy.Rational(n, 2)) for n in (-3, -1, 1, 3, 5)] == [-2, 0, 0, 2, 2]
