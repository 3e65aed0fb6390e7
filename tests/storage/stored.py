"""One of everything that can be saved, and the figures by which each is compared."""

import collections
import warnings

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import autounc as au

Pair = collections.namedtuple("Pair", "low high")


def varied_inputs():
    given = {
        "a": au.Normal(1, 0.1, dof=4.5, unit="µV", label="R&D", symbol=r"\alpha"),
        "b": 2 + au.Uniform(0, "1 %", label="scale") + au.Arcsine(0, 0.01, shared="s"),
        "c": [
            au.Triangular(1, 0.1),
            au.Quadratic(1, 0.1),
            au.Cosine(1, 0.1),
            au.HalfCosine(1, 0.1),
        ],
        "d": au.Trapezoid(0, 1, 0.3) + au.Utility(0, 1, 0.4) + au.CurvilinearTrapezoid(0, 1, 0.5),
        "e": au.LogNormal(1, 0.1, bound=2) + au.Exponential(0.1) + au.Gamma(1, 0.1),
        "f": au.Poisson([3, 30]) + au.TruncatedNormal(0, 1, -1) + au.Arcsine(0, 0.2, shared="s"),
        "g": au.Discrete([1, 2], [0.3, 0.7]) + au.Empirical([1, 2, 4]),
        "h": au.from_scipy(stats.beta(2, 3)),
        "z": au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.2), r=0.3),
        "n": 3,
    }
    return au.Inputs(given, correlation={("a", "b.scale"): 0.4}) | cases.impedance()[1]


def varied_model(z, n, **real):
    total = sum(jnp.sum(x) for x in real.values())
    return {"total": total, "z": z * n, "pair": Pair(real["a"], (real["f"],))}


def everything():
    model, inputs = cases.mass()
    sampled = au.monte_carlo(*cases.thermocouple(), trials=200)
    with warnings.catch_warnings(action="ignore"):
        kinked = au.linear(lambda x: jnp.sqrt(x), {"x": au.Normal(0, 1)})
    dice = dict.fromkeys("ab", au.Discrete(range(1, 7)))
    return {
        "inputs": varied_inputs(),
        "carried inputs": sampled.as_inputs(),
        "quantity": au.Uniform(1, 0.5, unit="V"),
        "first order": au.linear(
            lambda **x: varied_model(h=0.0, **x),
            {k: x for k, x in varied_inputs().items() if k != "h"},
        ),
        "not finite": kinked,
        "perturbation": au.perturbation(model, inputs),
        "second order": au.second_order(model, inputs),
        "sweep": au.sweep(
            lambda x, g: g * x, {"x": au.Normal([1, 2], 0.1), "g": au.Normal(2, 0.1)}
        ),
        "monte carlo": sampled,
        "summarised": au.monte_carlo(model, inputs, trials=128, sampler="lhs", keep_samples=False),
        "convolution": au.convolution(lambda a, b: a + b, dice),
        "sobol indices": au.sobol_indices(*cases.ishigami(), trials=500),
        "worst case": au.worst_case(model, inputs),
        "increment": au.increment(model, inputs, {"m_R": 0.1}),
        "fit": au.fit(lambda t, a, b: a + b * t, cases.H3_T, cases.H3_B, guess=[0, 0]),
        "formula": au.formula(model, inputs),
        "validation": au.validate(au.linear(*cases.thermocouple()), sampled),
        "report": au.evaluate(
            lambda a, b: {"sum": a + b, "gap": a - b}, dice, trials=300, units="m"
        ),
    }


def since_format_2():
    """What format 1 could not hold."""
    days = pd.date_range("2020-01-01", periods=2, name="day")
    labelled = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], days, ["left", "right"])
    tree = {"layers": [Pair(au.Normal(2, 0.1), None), {"bias": au.Uniform([1, 2], 0.1)}]}
    line = au.fit(lambda t, a, b: a + b * t, cases.H3_T, cases.H3_B, guess=[0, 0])
    few = au.Inputs({"x": au.observations([1.0, 1.2, 0.9, 1.1, 1.3]), "w": au.Normal(0, 0.1)})
    swept = au.sweep(lambda x: x**2, {"x": au.Normal(labelled, "1 %")})
    draws = np.random.default_rng(0).gamma(2, size=(2, 40))
    flow = {"V": au.Normal(2, "0.1 % + 3 ml", unit="l"), "t": au.Normal(1.5, 0.01, unit="min")}

    def named(V, t):
        rate = V / t
        return {"q": rate, "twice": rate * (1 + jnp.exp(V / V))}

    with pytest.MonkeyPatch.context() as patch:  # As if it were an image.
        patch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 0)
        patch.setattr("autounc._model.jacobian.routes._LEAST_SPARSE", 0)
        patch.setattr("autounc._model.jacobian.sparse.WORKING_ELEMENTS", 0)
        patch.setattr("autounc._joint.sparse_loading.WORKING_ELEMENTS", 0)
        steps = au.linear(lambda x: jnp.diff(x), {"x": au.Normal(np.arange(40), 0.1)}).as_inputs()

    return {
        "filtered": steps,
        "tree": au.Inputs({"p": tree, "s": au.Asymmetric(1, 0.1, 0.2)}),
        "labelled sweep": swept,
        "point": swept.at((0, 1)),
        "samples": au.Inputs.from_samples({"a": draws[0], "b": draws[0] * draws[1]}),
        "part of a fit": line.parameters.select("b"),
        "after monte carlo": au.monte_carlo(lambda x, w: x + w, few, trials=100).as_inputs(),
        "anova": au.anova([[1.0, 1.2, 0.9], [1.4, 1.5, 1.3], [1.0, 0.8, 1.1]]),
        "conformity": au.conformity(au.Normal(1, 0.1), 0.5, 1.2, process=au.Normal(0.9, 0.2)),
        "named formula": au.formula(named, flow),
        "report with units": au.evaluate(
            au.with_units(named, "l/s"), flow, trials=300, k=2, symbols={"q": "Q"}
        ),
    }


def since_format_3():
    """What format 2 could not hold."""
    with warnings.catch_warnings(action="ignore"):
        doubted = au.linear(lambda x: {"R": 2 * x, "R peak": jnp.abs(x)}, {"x": au.Normal(0, 1)})
    cut = au.linear(lambda x: {"T": 2 * x}, {"x": au.Normal([1, 2, 3], 0.1)})["T"][1:]
    spectrum = {"x": au.Normal(np.arange(1.0, 111), 0.1), "gain": 2.0}
    mostly_zeros = au.linear(lambda x, gain: gain * x, spectrum)
    with pytest.MonkeyPatch.context() as patch:  # As if it were an image.
        patch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 0)
        patch.setattr("autounc._model.jacobian.routes._LEAST_SPARSE", 0)
        low_rank = au.linear(lambda x, gain: gain * x / x.mean(), spectrum)
    certificate = {
        "a": au.Uniform(5, "3 mV", unit="V"),
        "b": au.observations([1.0, 1.002, 1.001]),
        "c": au.Uniform(0, 0.001),
    }
    along = {0: 0.5, 1: au.Decay(2.0, "gaussian"), 2: [[1, -0.3], [-0.3, 1]]}
    return {
        "mostly zeros": mostly_zeros,
        "sparse": low_rank,
        "doubted": doubted,
        "slice": cut,
        "along_axes": au.Inputs({"x": au.Normal(np.ones((2, 3, 2)), 0.1, correlation=along)}),
        "curve": au.evaluate(
            lambda a: {"E": a * np.arange(1.0, 52), "twice": 2 * a},
            {"a": au.Normal(1, 0.1)},
            trials=100,
            along={"E": {"wavelength / nm": np.linspace(400, 500, 51)}},
        ),
        "certificate": au.evaluate(
            lambda a, b, c: a - b + c,
            au.Inputs(certificate, correlation={("a", "c"): 0.3}),
            trials=300,
            method="first order",
            limits=(3.99, 4.001),
            rule="guarded",
        ),
        "black box": au.linear(au.black_box(lambda x: float(x) ** 2), {"x": au.Normal(2, 0.1)}),
    }


def all_figures(thing):
    """With those that are read only from files since format 2."""
    if isinstance(thing, au.Anova):
        return [thing.F, thing.between_std, thing.within_std, figures(thing.mean)]
    if isinstance(thing, au.Conformity):
        return [thing.probability, thing.acceptance, thing.consumer_risk, thing.producer_risk]
    if isinstance(thing, au.Report):
        return [figures(thing.linear), thing.monte_carlo.interval(), thing.agreement, thing.units]
    if isinstance(thing, au.Sweep):
        return [figures(thing), list(map(str, thing.to_pandas().index))]
    if isinstance(thing, au.Formula):
        return [figures(thing), {name: str(x) for name, x in thing.intermediates.items()}]
    return figures(thing)


def figures_of_format_3(thing):
    """With those that are read only from files since format 3."""
    if isinstance(thing, au.FirstOrder) and len(thing.names) > 100:
        return [thing.value, thing.u, thing.covariance[7], thing.jacobian[:, 7]]
    found = [all_figures(thing), [x.kind.value for x in getattr(thing, "warnings", ())]]
    if isinstance(thing, au.Report):
        frame = thing.to_pandas()
        found += [frame.select_dtypes(float).to_numpy(), dict(thing.recommendation)]
        if thing.conformity is not None:
            rows = thing.budget.rows
            found += [thing.conformity.decision, [row.divisor or 0.0 for row in rows]]
    return found


def as_recorded(data):
    """Figures as the fixtures' JSON holds them."""
    leaves = jax.tree.leaves(data)
    numbers = [np.ravel(x).astype(complex) for x in leaves if not isinstance(x, str)]
    flat = np.concatenate([np.zeros(0, complex), *numbers]).view(float)
    return {"words": [x for x in leaves if isinstance(x, str)], "numbers": flat.tolist()}


def figures(thing):
    """Whatever a user can read from it, as nested plain data."""
    if isinstance(thing, au.Inputs):
        each = jax.tree.map(figures, dict(thing), is_leaf=lambda x: isinstance(x, au.Quantity))
        return [thing.names, thing.covariance, each]
    if isinstance(thing, au.Quantity):
        return [thing.value, thing.u, thing.dof, thing.unit, thing.label, thing.symbol]
    if isinstance(thing, au.Result):
        read = [thing.names, thing.value, thing.u, thing.covariance, thing.interval(0.9)]
        names = ("dof", "jacobian", "bias", "samples", "trials", "standard_error", "warnings")
        read += [getattr(thing, name, None) for name in names]
        with np.errstate(invalid="ignore"):
            return [*read, figures(thing.inputs), figures(thing.as_inputs())]
    if isinstance(thing, au.Fit):
        return [figures(thing.parameters), thing.residuals, thing.chi_squared, thing.dof]
    if isinstance(thing, au.Report):
        return [figures(thing.linear), figures(thing.monte_carlo), thing.verdict, thing.units]
    if isinstance(thing, au.Validation):
        return [thing.d_low, thing.d_high, thing.tolerance, thing.verdict]
    if isinstance(thing, au.SobolIndices):
        return [dict(thing.first), dict(thing.total_standard_error)]
    if isinstance(thing, au.Formula):
        return {name: str(expression) for name, expression in thing.expressions.items()}
    return [getattr(thing, name, None) for name in ("value", "bound", "exact", "differential")]
