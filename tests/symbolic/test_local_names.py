"""The names of a model's variables, in the ways that authors write them."""

import cProfile
import functools
import math
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import autounc as au
from autounc._symbolic.expression import derivatives
from autounc._symbolic.expression.algebra import TWO
from autounc._symbolic.from_jax.local_names import MAX_DEFINITIONS

pytestmark = pytest.mark.usefixtures("quick_compiling")


def lines(formula):
    """The model and its definitions."""
    return str(formula).split("\n\n")[0].splitlines()


def coefficients(formula, output):
    return {by: x.right_text for by, x in formula._typeset.coefficients[output].items()}


def flow(v, d):
    area = jnp.pi * d**2 / 4
    return {"q": v * area}


FLOW = ["q = v*area", "area = pi*d^2/4"]


def test_an_orifice_plate_reads_as_in_the_standard(published):
    f = published["orifice"]
    assert lines(f) == [
        "q = pi*C*eps*d^2*sqrt(2*dp*rho)/(4*sqrt(1 - beta^4))",
        "R = 287.058",
        "kappa = 1.4",
        "beta = d/D",
        "rho = p/(R*T)",
        "eps = 1 - (0.351 + 0.256*beta^4 + 0.93*beta^8)*(1 - ((p - dp)/p)^(1/kappa))",
    ]
    found = coefficients(f, "q")
    assert (found["C"], found["T"]) == ("q/C", "-q/(2*T)")
    assert found["dp"] == "q*((d(eps)/d(dp))/eps + 1/(2*dp))"
    assert "w1" not in str(f)


def test_sympy_stays_in_the_input_symbols(published):
    f = published["orifice"]
    s = f.symbols
    assert list(f.intermediates) == ["R", "kappa", "beta", "rho", "eps"]
    assert f.intermediates["beta"] == s["d"] / s["D"]
    assert float(f.intermediates["rho"].subs({s["p"]: 2e5, s["T"]: 293})) == pytest.approx(
        2e5 / 287.058 / 293
    )
    for expression in (f.expressions["q"], f.intermediates["eps"], *f.sensitivities["q"].values()):
        assert expression.free_symbols <= set(s.values())
    with pytest.raises(KeyError, match="Did you mean 'beta'"):
        f.intermediates["betta"]


def test_a_coefficient_is_short_unless_it_would_be_zero_over_zero(derived):
    def model(a, b, c, d):
        return {"q": a * b * c / d**2}

    assert coefficients(derived(model, a=1.0, b=2.0, c=3.0, d=4.0), "q")["d"] == "-2*q/d"
    for a, expected in [(1.0, "q/a"), (0.0, "b*c/d^2"), (0.001, "b*c/d^2")]:
        assert coefficients(derived(model, a=a, b=2.0, c=3.0, d=4.0), "q")["a"] == expected


def test_a_helper_is_numbered_only_if_it_gives_several_values(derived):
    def saturation(t):
        e = 611.2 * jnp.exp(17.62 * t / (243.12 + t))
        return e

    def once(t, p):
        return saturation(t) / p + saturation(t)

    def renamed(t, p):
        e_w = saturation(t)
        return e_w / p

    twice = derived(lambda t, p: saturation(p) / saturation(t), t=20.0, p=10.0)
    assert list(derived(once, t=20.0, p=10.0).intermediates) == ["e"]
    assert lines(derived(renamed, t=20.0, p=10.0))[0] == "y = e_w/p"
    assert lines(twice)[0] == "y = e_1/e_2"
    assert coefficients(twice, "y")["t"] == "-4283.7744*y/(243.12 + t)^2"


def test_a_helpers_parameter_is_a_name_unless_it_is_taken(derived):
    def friction(Re, d=1.0):
        return 64 / Re + d

    def model(v, d):
        return friction(v * d, 2 * d)

    assert lines(derived(model, v=1.0, d=2.0)) == ["y = 64/Re + 2*d", "Re = v*d"]


def test_a_name_that_is_assigned_again(derived):
    def model(T, a):
        T = T + 273.15
        total = 0.0
        for k in range(1, 3):
            total += a / T**k
        x = a / 2
        x = (x + a / x) / 2
        return total * x

    f = derived(model, T=20.0, a=2.0)
    assert lines(f) == [
        "y = total*x_2",
        "T_1 = T + 273.15",
        "total = a/T_1 + a/T_1^2",
        "x_1 = a/2",
        "x_2 = (x_1 + a/x_1)/2",
    ]
    assert f.intermediates["x"] == f.intermediates["x_2"]


def test_numbers_do_not_take_a_name_that_the_author_has_used(derived):
    def model(T, T1):
        T = T + 273.15
        return T / T1

    assert lines(derived(model, T=20.0, T1=2.0)) == ["y = T_a/T1", "T_a = T + 273.15"]


def test_a_constant_is_named_only_where_the_author_named_it(derived):
    def model(x, scale=2.5):
        g = 2.0
        r = 0.1
        area = math.pi * r**2
        return g * x + 2.0 * jnp.sin(x) + (g - 1) / g * x**3 + scale * area / x

    assert lines(derived(model, x=1.0)) == [
        "y = g*x + 2*sin(x) + (g - 1)*x^3/g + scale*area/x",
        "scale = 2.5",
        "g = 2",
        "r = 0.1",
        "area = pi*r^2",
    ]


def test_a_constant_stays_a_number_where_jax_needs_one(derived):
    def model(x):
        step = 2.0
        level = jnp.interp(x, step * jnp.arange(2.0), jnp.array([0.0, 1.0]))
        return level * x

    assert list(derived(model, x=1.0).intermediates) == ["level"]


def test_arrays_and_complex_values_are_named_by_their_parts(derived):
    def model(x, R, L):
        weights = jnp.array([2.0, 3.0])
        r = weights * x
        Z = R + 1j * L * r.sum()
        return jnp.abs(Z)

    f = derived(model, x=[1.0, 2.0], R=1.0, L=2.0)
    assert lines(f) == [
        "y = sqrt(R^2 + Z.imag^2)",
        "r[0] = 2*x[0]",
        "r[1] = 3*x[1]",
        "Z.imag = L*(r[0] + r[1])",
    ]
    assert f.intermediates["Z.real"] == f.symbols["R"]


@pytest.mark.parametrize("size", [MAX_DEFINITIONS, MAX_DEFINITIONS + 1])
def test_a_long_array_is_written_in_place(derived, size):
    def model(x):
        r = x - np.arange(1.0, size + 1)
        return jnp.sum(r**2)

    assert len(derived(model, x=0.5).intermediates) == (size if size == MAX_DEFINITIONS else 0)


def test_outputs_dead_variables_and_private_ones(derived):
    def model(V, I, phi):
        Z = V / I
        unused = jnp.sort(jnp.array([V, I]))  # noqa: F841
        _c = jnp.cos(phi)
        R = Z * _c
        return {"R": R, "Z": Z, "again": Z}

    f = derived(model, V=5.0, I=0.02, phi=1.0)
    assert lines(f) == ["R = Z*cos(phi)", "Z = V/I", "again = Z"]
    assert list(f.intermediates) == ["Z"]


def test_outputs_without_names_take_the_symbols_of_their_variables(derived):
    def model(V, I, phi):
        Z = V / I
        R = Z * jnp.cos(phi)
        V = 2 * V
        return R, Z, V

    page = derived(model, V=5.0, I=0.02, phi=1.0)._typeset
    assert list(page.output_symbols.values()) == ["R", "Z", "y_{2}"]
    assert page.model["y[0]"].right == r"Z \cos(\varphi)"
    named = derived(lambda **x: {"y": model(**x)[0]}, V=5.0, I=0.02, phi=1.0)
    assert named._typeset.output_symbols["y"] == "y"


def test_a_returned_constant_is_defined_once(derived):
    def model(x):
        c = 3.5
        return {"c": c, "u": c * x}

    assert lines(derived(model, x=1.0)) == ["c = 3.5", "u = c*x"]


def test_a_returned_variable_prints_as_the_output():
    def model(a):
        q = a**2
        return q

    f = au.formula(model, {"a": au.Normal(1.0, 0.1)}, symbols={"q": "Q"})
    assert lines(f) == ["y = a^2"]
    assert f.intermediates["q"] == f.expressions["y"]
    assert f._typeset.model["y"].left == "Q"


class Meter:
    def __call__(self, v, d):
        return flow(v, d)


@pytest.mark.parametrize(
    "model",
    [
        lambda v, d: flow(v, d),
        functools.partial(lambda _, v, d: flow(v, d), "unused"),
        Meter(),
        Meter().__call__,
        jax.jit(flow),
        lambda v, d: jax.jit(flow)(v, d),
        jax.checkpoint(flow),
    ],
)
def test_any_callable_has_its_names_however_often_it_has_run(derived, model):
    model(v=1.0, d=2.0)
    assert [lines(derived(model, v=1.0, d=2.0)) for _ in range(2)] == [FLOW, FLOW]


def test_variables_inside_loops_and_branches_of_jax(derived):
    def turn(_, x):
        half = x / 2
        return half + jnp.sin(half)

    def model(x):
        return jax.lax.cond(x > 0, lambda: jax.lax.fori_loop(0, 2, turn, x), lambda: x)

    assert {"half_1", "half_2"} <= set(derived(model, x=1.0).intermediates)


def test_a_model_that_changes_between_calls_has_the_formulas_of_the_first(derived):
    factors = [2.5, 3.5]

    def model(x):
        s = factors.pop(0) * x
        return s * x

    assert lines(derived(model, x=1.0)) == ["y = 2.5*x^2"]
    factors.append(4.5)
    assert lines(derived(model, x=1.0)) == ["y = 4.5*x^2"]


def test_a_faulty_short_form_is_caught(derived, monkeypatch):
    monkeypatch.setattr(derivatives, "sign_taken_in", lambda node: TWO)
    f = derived(flow, v=1.0, d=2.0)
    assert coefficients(f, "q") == {"v": "pi*d^2/4", "d": "pi*v*d/2"}
    assert f.sensitivities["q"]["v"] == sympy.pi * f.symbols["d"] ** 2 / 4


@pytest.mark.parametrize("profiled", [False, True])
def test_a_debugger_and_a_profiler_are_left_as_they_were(derived, profiled):
    seen = []

    def debugger(frame, event, _):
        if frame.f_code is flow.__code__:
            seen.append(event)
            return debugger

    profiler, before = cProfile.Profile(), sys.gettrace()
    sys.settrace(debugger)
    try:
        if profiled:
            profiler.enable()
        hooks = sys.gettrace(), sys.getprofile()
        f = derived(flow, v=1.0, d=2.0)
        assert (sys.gettrace(), sys.getprofile()) == hooks
        math.gcd(4, 6)
    finally:
        profiler.disable()
        sys.settrace(before)
    assert lines(f) == FLOW
    assert seen[:4] == ["call", "line", "line", "return"]
    assert any("gcd" in str(entry.code) for entry in profiler.getstats()) == profiled


def test_another_thread_is_not_watched(derived):
    hooks = []

    def model(v, d):
        thread = threading.Thread(target=lambda: hooks.append(sys.getprofile()))
        thread.start()
        thread.join()
        return flow(v, d)

    assert lines(derived(model, v=1.0, d=2.0)) == FLOW
    assert set(hooks) == {None}


@pytest.mark.parametrize(
    ("source", "text"),
    [
        ("x ** (1 / 1.4)", "x^(1/1.4)"),
        ("x * (1 / 298.15)", "x/298.15"),
        ("1.2 / 3.7 * x", f"{1.2 / 3.7}*x"),
        ("8 / 15 * x", "8*x/15"),
        ("5 / 9 * x", "5*x/9"),
        ("x ** (2 / 3)", "x^(2/3)"),
        ("0.05 * x * 1000", "50*x"),
        ("3 * x * 0.1", "0.3*x"),
        ("0.05 * x / 1000", "5e-5*x"),
        ("0.4 * x / 1.4 / 3", "0.4*x/4.2"),
    ],
)
def test_numbers_in_a_model_without_source(derived, source, text):
    assert lines(derived(eval(f"lambda x: {source}"), x=2.0)) == [f"y = {text}"]


def test_the_source_shows_what_the_compiler_worked_out(derived):
    f = derived(lambda x: x ** (0.4 / 1.4) + (1 - 1.2 / 3.7) * x + 5 / 7, x=2.0)
    assert lines(f) == ["y = x^(0.4/1.4) + (1 - 1.2/3.7)*x + 5/7"]
