"""Code that JAX cannot trace, against its JAX twin or a closed form."""

import concurrent.futures
import functools
import math
import multiprocessing
import signal
import threading
import time
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, interp1d
from scipy.optimize import brentq

import autounc as au
from autounc import Normal, Uniform, black_box
from autounc._inputs.inputs import as_joint
from autounc._model.program.program import Program

close = functools.partial(pytest.approx, rel=1e-6, abs=0)
CUBIC = {"a": Normal(1, 0.1), "b": Normal(10, 0.2)}
# The root is 2, with the coefficients −2/13 and 1/13.
CUBIC_U = math.hypot(0.2, 0.2) / 13
KNOTS = np.linspace(0, 3, 7)


def root(a, b):
    return brentq(lambda y: y**3 + a * y - b, 0, 5)


def counted(function):
    @functools.wraps(function)
    def call(*arguments, **keywords):
        call.count += 1
        return function(*arguments, **keywords)

    call.count = 0
    return call


def assigned(x):
    y = np.zeros(2)
    y[0], y[1] = x, x**2
    return y.sum()


def bisected(x):
    low, high = 0.0, 10.0
    while high - low > 1e-11:
        middle = (low + high) / 2
        low, high = (low, middle) if middle**2 > x else (middle, high)
    return low


def decayed(x):
    return solve_ivp(lambda t, y: -x * y, (0, 2), [1.0], rtol=1e-10, atol=1e-12).y[0, -1]


# A function, its estimate and u, and its slope there.
SLOPES = {
    "if": (lambda x: x**2 if x > 1 else -x, 1.0001, 1e-5, 2.0002),
    "item assignment": (assigned, 3.0, 0.1, 7.0),
    "spline at a knot": (lambda x: CubicSpline(KNOTS, KNOTS**3)(x), 1.5, 0.01, 6.75),
    "table near its end": (lambda x: interp1d([0, 1], [0, 3])(x), 0.9999, 1e-5, 3.0),
    "solve_ivp": (decayed, 0.7, 0.01, -2 * math.exp(-1.4)),
    "bisection": (bisected, 2.0, 0.01, 0.5 / math.sqrt(2)),
    "estimate of 0": (lambda x: math.tanh(x / 1e-19), 0.0, 1e-21, 1e19),
    "what rounding left of 0": (lambda x: 1 + x, 1e-17, 0.1, 1.0),
    "tiny": (lambda x: math.log(x), 1e-150, 1e-152, 1e150),
    "huge": (lambda x: math.sqrt(x), 1e200, 1e198, 0.5e-100),
    "narrow line": (
        lambda x: 1e-9 * x + math.exp(-((x - 1e9) ** 2) / 100),
        1e9 + 5,
        0.1,
        -0.1 * math.exp(-0.25),
    ),
    "fast phase": (math.sin, 1e6, 0.01, math.cos(1e6)),
    "weak effect": (lambda x: 1e3 * (1 + 1e-7 * x), 0.02, 0.5, 1e-4),
    "steep": (lambda x: math.exp(-3e4 / x), 300.0, 0.01, math.exp(-100) / 3),
    "u near rounding": (lambda x: 2 * x, 4.7e14, 1.0, 2.0),
}


@pytest.mark.parametrize("name", SLOPES)
def test_slopes_have_six_digits_and_no_warning(name):
    function, x, u, slope = SLOPES[name]
    result = au.linear(black_box(lambda x: function(x)), {"x": Normal(x, u)})
    assert result.u == close(abs(slope) * u)


def test_a_loose_solver_is_good_to_its_own_tolerance():
    model = black_box(lambda k: solve_ivp(lambda t, y: -k * y, (0, 2), [1.0]).y[0, -1])
    assert au.linear(model, {"k": Normal(0.7, 0.01)}).u == close(0.02 * math.exp(-1.4), rel=2e-3)


def test_an_input_that_cancels_has_no_effect():
    model = black_box(lambda a, b: b * (math.sin(a) ** 2 + math.cos(a) ** 2) * a / a)
    assert au.linear(model, CUBIC).u == close(0.2)


def test_structures_pass_in_and_out():
    def model(z, part, n, xp=np):
        total = sum(part["v"] ** k for k in range(n))
        return {"w": z**2 * part["g"], "pair": (total, xp.abs(z))}

    part = {"v": Normal([1.0, 2.0], 0.01), "g": Uniform(2, 0.1)}
    inputs = {"z": au.Complex(Normal(1, 0.01), Normal(2, 0.02)), "part": part, "n": 3}
    found = au.linear(black_box(model), inputs)
    twin = au.linear(functools.partial(model, xp=jnp), inputs)
    assert found.names == twin.names
    np.testing.assert_allclose(found.covariance, twin.covariance, rtol=1e-6, atol=1e-12)


def test_every_method_of_first_order():
    model = black_box(root)
    assert au.linear(model, CUBIC).u == close(CUBIC_U)
    assert au.convolution(model, CUBIC).u == close(CUBIC_U)
    assert au.worst_case(model, CUBIC).bound == close(0.8 / 13)
    assert au.increment(model, CUBIC, {"a": 0.1}).differential == close(-0.2 / 13)
    assert au.allocate(model, CUBIC, 0.02, ["b"])["b"].u == close(math.sqrt(0.26**2 - 0.04))
    with pytest.raises(au.ModelError, match="monte_carlo in place of second_order"):
        au.second_order(model, CUBIC)
    with pytest.warns(au.UncertaintyWarning, match="black_box"):
        au.formula(model, CUBIC)


def test_sampling_gets_the_draws_of_the_twin():
    def model(a, b):
        return a * a * b

    for method, member in ((au.monte_carlo, "u"), (au.sobol_indices, "total")):
        twin = getattr(method(model, CUBIC, trials=200), member)
        for vectorized in (False, True):
            found = method(black_box(model, vectorized=vectorized), CUBIC, trials=200)
            assert getattr(found, member) == close(twin)


def test_a_report_says_how_it_was_found(tmp_path):
    function = counted(lambda a, b: math.hypot(a, b))
    report = au.evaluate(black_box(function), CUBIC)
    assert report.monte_carlo.trials == 10_000 < function.count < 10_200
    assert report.recommendation == {"y": "first order"}
    au.save(report, tmp_path / "report.json")
    assert "come from numerical derivatives" in str(au.load(tmp_path / "report.json"))


def test_a_sweep_of_a_vectorized_box_makes_few_calls():
    x = np.linspace(-3, 3, 20_001)
    function = counted(lambda x, g: g * np.sin(x) + np.abs(x - 1.5))
    inputs = {"x": Normal(x, 1e-6), "g": Normal(2, 0.01)}
    found = au.sweep(black_box(function, vectorized=True), inputs).u
    expected = np.hypot(0.01 * np.sin(x), 1e-6 * (2 * np.cos(x) + np.sign(x - 1.5)))
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert function.count < 200


def test_a_sweep_may_fail_at_its_first_point():
    model = black_box(lambda x: {"r": math.sqrt(x)})
    with pytest.warns(au.UncertaintyWarning, match="NaN at 1 of 2"):
        result = au.sweep(model, {"x": Normal([-1.0, 4.0], 0.1)}, nan_policy="omit")
    assert result.u["r"][1] == close(0.025)


def test_a_curve_is_fitted_like_its_twin():
    x = np.linspace(0, 4, 12)
    y = 3 * np.exp(-0.7 * x) + np.random.default_rng(0).normal(0, 0.01, 12)
    found, twin = (
        au.fit(curve, x, y, guess={"p": [1.0, 1.0]})
        for curve in (
            black_box(lambda x, p: p[0] * np.exp(-p[1] * x)),
            lambda x, p: p[0] * jnp.exp(-p[1] * x),
        )
    )
    np.testing.assert_allclose(found.parameters.covariance, twin.parameters.covariance, rtol=1e-6)
    assert found.predict(1.5).u == close(twin.predict(1.5).u)


def test_units_go_outside_or_inside():
    def speed(d, t):
        return math.fabs(d) / t

    inputs = {"d": Normal(400, 0.5, unit="m"), "t": Normal(0.8, 0.002, unit="min")}
    for model in (au.with_units(black_box(speed), "km/h"), black_box(au.with_units(speed, "km/h"))):
        assert au.linear(model, inputs).u == close(30 * math.hypot(0.5 / 400, 0.002 / 0.8))
    points = inputs | {"d": Normal([400, 800], 0.5, unit="m")}
    assert au.sweep(model, points).value == close([30, 60])
    with pytest.raises(au.ModelError, match="unlike dimension"):
        au.linear(au.with_units(black_box(lambda d, t: d + t)), inputs)


@pytest.mark.slow
def test_an_equation():
    model = au.implicit(black_box(lambda y, a, b: math.pow(y, 3) + a * y - b), guess=1.0)
    assert au.linear(model, CUBIC).u == close(CUBIC_U)
    expected = au.monte_carlo(root, CUBIC, trials=64, black_box=True).u
    assert au.monte_carlo(model, CUBIC, trials=64).u == close(expected)


def test_a_step_within_branches_and_loops():
    def model(sine, a, b):
        steps = jnp.arange(3.0)
        x, each = jax.lax.scan(lambda x, k: (sine(x + k), x), a, steps, reverse=True)
        return jax.lax.cond(b > 0, sine, jnp.cos, x * b) + each

    found, twin = (
        au.linear(functools.partial(model, sine), CUBIC, check=False).u
        for sine in (black_box(math.sin), jnp.sin)
    )
    assert found == close(twin)


def test_a_step_of_another_shape_needs_an_example():
    def model(returns, a, b):
        step = black_box(lambda v, k: {"sum": k * v.sum(), "most": v.max()}, returns=returns)
        return step(jnp.array([a, b]), k=2)

    result = au.linear(functools.partial(model, {"most": 0.0, "sum": 0.0}), CUBIC)
    assert result.u == close({"most": 0.2, "sum": 2 * math.hypot(0.1, 0.2)})
    with pytest.raises(au.ModelError, match="returns="):
        au.linear(functools.partial(model, None), CUBIC)
    with pytest.raises(au.InputError, match="must be an example"):
        black_box(root, returns="two numbers")


def test_the_users_own_transformations():
    def u(x):
        return au.linear(black_box(lambda x: math.exp(x)), {"x": Normal(x, 0.1)}).u

    x = jnp.array([0.5, 1.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(u)))(x), 0.1 * np.exp(x), rtol=1e-6)
    assert black_box(root)(1, 10) == close(2)


def test_a_change_to_what_the_function_reads_is_seen():
    gain = [1.0]
    model = black_box(lambda a, b: gain[0] * a)
    assert au.linear(model, CUBIC).u == close(0.1)
    gain[0] = 3.0
    assert au.linear(model, CUBIC).u == close(0.3)


PAIRINGS = {
    "whole": black_box(lambda a, b: np.add(a, b)),
    "step": lambda a, b: black_box(np.add)(a, b),
    "branch": lambda a, b: jax.lax.cond(a.sum() > 0, lambda: a + b, lambda: a - b),
    "loop": lambda a, b: jax.lax.while_loop(lambda y: y.sum() < 9, lambda y: y + b, a),
}


@pytest.mark.parametrize("name", PAIRINGS)
@pytest.mark.parametrize("dims", [("p", "q"), (("p", "q"), ("q", "p"))])
def test_labels_that_do_not_line_up_are_told(name, dims):
    a, b = (Normal(xr.DataArray(np.ones([2] * len(x)), dims=x), 0.01) for x in dims)
    with pytest.warns(au.UncertaintyWarning, match="do not line up"):
        au.linear(PAIRINGS[name], {"a": a, "b": b}, check=False)
    au.linear(PAIRINGS[name], {"a": a, "b": a}, check=False)


@pytest.mark.parametrize("size", [3, 4])
def test_a_step_that_reduces_a_labelled_input_gets_it_as_it_is(size):
    a, b = xr.DataArray([1.0, 2.0, 4.0], dims="p"), xr.DataArray(np.ones(size), dims="q")
    step = black_box(lambda a: np.gradient(a).sum())
    result = au.linear(lambda a, b: step(a) * b, {"a": Normal(a, 0.1), "b": Normal(b, 0.1)})
    assert result.value == close(np.full(size, 4.5))


def test_labels_are_followed_through_an_equation():
    a, b = (Normal(xr.DataArray([1.0, 2.0], dims=name), 0.1) for name in "pq")
    model = au.implicit(lambda y, a, b: y - a * b, guess=np.ones(2))
    with pytest.warns(au.UncertaintyWarning, match="do not line up"):
        Program.of(model, as_joint({"a": a, "b": b}))


@pytest.mark.parametrize(("x", "slope"), [(0.0, 0.5), (3.0, 5.5)])
def test_the_slope_on_the_edge_of_the_domain_is_one_sided(x, slope):
    table = interp1d(KNOTS, KNOTS**2)
    result = au.linear(black_box(lambda x: float(table(x))), {"x": Normal(x, 0.01)})
    assert result.sensitivity["x"] == close(slope)


def test_a_curved_and_an_infinite_slope_on_the_edge():
    curved = black_box(lambda x: math.exp(x) + 0 * math.sqrt(1 - x))
    assert au.linear(curved, {"x": Normal(1, 0.01)}).sensitivity["x"] == close(math.e)
    with pytest.warns(au.UncertaintyWarning, match="not finite"):
        assert np.isnan(au.linear(black_box(lambda x: math.sqrt(x)), {"x": Normal(0, 0.01)}).u)


def test_units_are_checked_in_the_steps_around_a_box():
    model = au.with_units(lambda a: black_box(math.sin)(a * math.pi / 180))
    with pytest.warns(au.UncertaintyWarning, match="looks like a conversion"):
        au.linear(model, {"a": Normal(30, 0.1, unit="deg")})


def test_a_solver_in_a_box_keeps_its_units_inside_jit():
    side = black_box(lambda area: brentq(lambda y: y * y - area, 0, 5, xtol=1e-8))
    model = au.with_units(lambda area: side(area), "m")
    u = jax.jit(lambda u: au.linear(model, {"area": Normal(4.0, u, unit="m^2")}).u)(0.04)
    assert u == pytest.approx(0.01, rel=1e-4)


def test_a_table_is_checked_after_a_box():
    def model(x):
        return x + jnp.interp(black_box(math.exp)(x), KNOTS, KNOTS**2)

    with pytest.warns(au.UncertaintyWarning, match="read at 20.0855, outside its range"):
        au.linear(model, {"x": Normal(3, 0.1)})


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / x.max(),
        lambda x: x - x[0],
        lambda x: np.cumsum(x),
        lambda x: x.sum(),
        lambda x: x if x > 0 else -x,
    ],
)
def test_a_function_that_mixes_its_points_is_refused(function):
    for method in (au.linear, functools.partial(au.monte_carlo, trials=100)):
        with pytest.raises((au.InputError, au.ModelError), match="leave out vectorized=True"):
            method(black_box(function, vectorized=True), {"x": Normal(2, 0.1)})


ROUGH = {
    "whole numbers": (lambda t: np.round(t), {"t": Normal(20, 0.3)}, 0.3),
    "four places": (
        lambda a, b: round(a * b, 4),
        {"a": Normal(1, 4e-5), "b": Normal(1, 6e-5)},
        7.2e-5,
    ),
    "table": (lambda t: (2 * np.arange(50))[int(t)], {"t": Normal(20.5, 3)}, 6),
    "noise": (lambda t: t + 0.05 * math.sin(hash(t) % 1009), {"t": Normal(1.1, 0.1)}, 0.1),
}


@pytest.mark.parametrize("name", ROUGH)
def test_rough_code_is_told_and_gets_its_step_from_u(name):
    function, inputs, u = ROUGH[name]
    with pytest.warns(au.UncertaintyWarning, match="no usable slope"):
        au.perturbation(function, inputs)
    for method in (au.linear, au.sweep):
        with pytest.warns(au.UncertaintyWarning, match="step was taken from u"):
            assert method(black_box(function), inputs).u == close(u, rel=0.15)


def test_rounding_far_below_u_is_not_told():
    function, inputs = lambda x: round(math.exp(x), 8), {"x": Normal(1.1, 0.01)}
    assert au.linear(black_box(function), inputs).u == close(0.01 * math.exp(1.1), rel=1e-5)
    assert au.perturbation(function, inputs).u == close(math.sinh(0.01) * math.exp(1.1), rel=1e-5)


def fragile(x):
    if x > 2.2:
        raise KeyError("no such table")
    return math.sqrt(x - 1)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda f: au.linear(f, {"x": Normal(0.5, 0.1)}), r"math.sqrt\(x - 1\)\n  at x=0.5"),
        (lambda f: au.linear(lambda x: f(x - 1), {"x": 1.5}), r"math.sqrt.*\n  at argument 1=0.5"),
        (lambda f: au.sweep(f, {"x": Normal([2, 0.5], 0.01)}), r"math.sqrt.*\n  at x=0.5"),
        (lambda f: au.perturbation(f, {"x": Normal(1.1, 0.2)}), r"math.sqrt.*\n  at x=0.9"),
        (lambda f: au.monte_carlo(f, {"x": Normal(1.1, 0.1)}, trials=99), r"sqrt.*\n  at x=0\."),
        (lambda f: au.monte_carlo(f, {"x": Normal(2, 0.2)}, trials=99), r"KeyError.*\n  at x=2\."),
        (lambda f: au.sobol_indices(f, {"x": Normal(2, 0.2)}, trials=99), r"KeyError.*\n  at x=2"),
    ],
)
def test_an_exception_comes_with_its_line_and_point(call, text):
    for model in (black_box(fragile), black_box(np.vectorize(fragile), vectorized=True)):
        with pytest.raises(au.ModelError, match=text) as caught:
            call(model)
        assert "test_black_box.py, line" in str(caught.value)
    with pytest.raises(au.ModelError) as caught:
        au.linear(lambda x: jnp.log(x), {"x": -1.0})
    assert "raised" not in str(caught.value)


def test_a_slow_box_shows_progress_on_the_callers_thread_and_ctrl_c_stops_it():
    seen, threads = [], set()

    @counted
    def slow(a, b):
        threads.add(threading.current_thread())
        time.sleep(0.01)
        if len(seen) == 2:
            signal.raise_signal(signal.SIGINT)
        return a

    with pytest.raises(KeyboardInterrupt):
        au.monte_carlo(black_box(slow), CUBIC, progress=lambda *given: seen.append(given))
    assert 0 < seen[0][0] < seen[1][0] <= slow.count < 100
    assert threads == {threading.current_thread()}


@pytest.mark.slow
def test_executors_give_the_same_numbers():
    model = black_box(lambda a, b: math.hypot(a, b))
    here = au.monte_carlo(model, CUBIC, trials=500)
    for pool in (
        concurrent.futures.ThreadPoolExecutor(2),
        concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ):
        with pool:
            assert au.monte_carlo(model, CUBIC, trials=500, executor=pool).u == here.u


@pytest.mark.slow
def test_perturbation_needs_little_more_memory_than_its_jacobian():
    size = 2000
    inputs = {name: Normal(np.linspace(1, 2, size), 0.01) for name in "abc"}
    tracemalloc.start()
    result = au.perturbation(lambda a, b, c: a * b + c, inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.u[0] == close(0.01 * math.sqrt(3))
    assert peak < 2 * (8 * 3 * size**2)


def test_what_cannot_be_traced_gets_both_cures():
    for function in (lambda a, b: math.sin(a), lambda a, b: a if a > 0 else b, root):
        with pytest.raises(au.ModelError, match=r"(jnp|jax.numpy).*au\.black_box"):
            au.linear(function, CUBIC)

    def in_place(a, b):
        a[...] = b

    with pytest.raises(au.ModelError, match=r"jax.numpy.*au\.black_box"):
        au.linear(in_place, CUBIC)


def test_a_callback_that_cannot_be_mapped_gets_its_cure():
    with pytest.raises(au.ModelError, match='vmap_method="sequential"'):
        au.monte_carlo(lambda a, b: jax.pure_callback(np.sin, a, a), CUBIC, trials=100)
