"""Least-squares fits whose parameters are inputs (JCGM 100 H.3; ISO/TS 28037)."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from autounc._arguments import ComplexNumbers, Numbers
from autounc._arrays import namespace
from autounc._doubts import GatheredDoubts
from autounc._inputs.inputs import units_by_name
from autounc._inputs.quantity import InputLike, NamedInputs
from autounc._joint.gaps import NanPolicy, omits
from autounc._joint.joint import Joint, from_flat, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._statistics.fitting import points
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.curve import Curve, named_guess, variable_of
from autounc._statistics.fitting.estimation import ScatterRule, estimate, warned_inputs
from autounc._statistics.fitting.record import Axis, FitData, FlatFit
from autounc._statistics.fitting.result import Fit
from autounc._statistics.fitting.widths import X, Y


def fit(
    curve: Callable[..., Any],
    x: InputLike | tuple[Numbers, ...],
    y: InputLike,
    *,
    guess: Mapping[str, ComplexNumbers] | ComplexNumbers,
    weights: Numbers | None = None,
    units: Mapping[str, str] | None = None,
    bounds: Mapping[str, tuple[Numbers | None, Numbers | None]] | None = None,
    priors: NamedInputs | None = None,
    scatter: ScatterRule | None = None,
    nan_policy: NanPolicy = "raise",
) -> Fit:
    """Fit `curve(x, **parameters)` to y by least squares, starting from `guess`.

    With plain numbers for y, the residuals give the uncertainty, with n − p degrees of freedom.
    With y given as an input, such as `Normal(readings, 0.1)`, the fit is weighted by its full
    covariance and propagates its sources, shared ones included. x may then be an input too.
    Relative widths and those of counts are taken at the fitted curve, and the variances of a few
    replicates are pooled for the weights.

    Args:
        curve: A function of x and then of the parameters.
        x: Numbers, a tuple of arrays for several variables, or an input.
        y: Numbers, or an input.
        guess: Starting values, by name or in the curve's order.
        weights: For plain numbers: 1/u² of each point up to a factor, such as `1 / x**2`. The
            factor comes from the scatter.
        units: The parameters' units, by name.
        bounds: `(low, high)` for some parameters, by name, with `None` for no limit.
        priors: What was known of some parameters before, as inputs by name.
        scatter: What to do if the data scatter beyond their stated u. "scale" multiplies each
            point's own u by the Birge ratio, and "add" adds one variance to every y (Paule and
            Mandel). Neither makes u smaller.
        nan_policy: "omit" leaves out the points that have a NaN. Masked ones are always left out.

    Raises:
        ModelError: If the search fails, or the data cannot separate the parameters.

    >>> import autounc as au
    >>> line = lambda x, a, b: a + b * x
    >>> print(au.fit(line, [1, 2, 3, 4], [2.1, 3.9, 6.2, 7.8], guess={"a": 0, "b": 1}))
    a = 0.15 ± 0.25
    b = 1.940 ± 0.091
    s = 0.2025 with 2 degrees of freedom
    """
    start = named_guess(curve, guess)
    priors, bounds = {} if priors is None else priors, {} if bounds is None else bounds
    points.require_parameters("priors", priors, list(start), "Normal(1, 0.01)")
    points.require_parameters("bounds", bounds, list(start), "(0, None)")
    with GatheredDoubts() as warnings:
        given = points.gathered(x, y, priors, omits(nan_policy), weights)
        given = given._replace(data=_as_type_a(given.data))
        data, observed = given.data, given.data.entries[Y]
        at, moves_x = data.entries[X].value, bool(data.terms_by_entry[X])
        model = Curve(curve, start, observed.value, at, given.several, moves_x=moves_x)
        unknowns = points.with_units_of_priors(model.parameters, given, units_by_name(units, start))
        fitted = estimate(given, unknowns, model, model.adjusted, scatter, bounds)
        model.warn_of_lookups(fitted.p)

    left = to_flat(observed.value) - model.at(fitted.p, model.x)[0]
    xp, name = namespace(left), variable_of(curve)
    y_axis, relative_u = _axis(fitted.data, Y, "y"), 1.0
    if given.relative_u is not None:
        relative_u = given.relative_u
        u = from_flat(fitted.excess * relative_u, observed.shape, observed.is_complex)
        y_axis = dataclasses.replace(y_axis, u=u)
    with np.errstate(over="ignore"):
        squares = (xp.where(given.kept, left / relative_u, 0.0) ** 2).sum()
    variables = [Axis(value=v, name=f"{name}[{n}]") for n, v in enumerate(given.several or ())]
    record = FitData(
        y=y_axis,
        x=tuple(variables) or (_axis(fitted.data, X, name),),
        several=bool(variables),
        scatter=fitted.scatter,
        excess=fitted.excess,
        redundancy=fitted.redundancy,
    )
    flat = FlatFit(
        parameters=warned_inputs(fitted.parameters, warnings),
        residuals=from_flat(
            xp.where(given.kept, left, np.nan), observed.shape, observed.is_complex
        ),
        chi_squared=squares if fitted.scatter is Scatter.RESIDUALS else fitted.chi_squared,
        dof=fitted.dof,
        data=record,
        curve=curve,
        solution=fitted.solution,
    )
    return Fit(flat)


def _as_type_a(data: Joint) -> Joint:
    """What a fit makes of the points' own sources is a statistical evaluation."""
    causes = (
        cause
        if cause.shared or any(term.entry not in (Y, X) for term in terms)
        else dataclasses.replace(cause, evaluation="A")
        for cause, terms in zip(data.causes, data.terms_by_cause, strict=True)
    )
    return dataclasses.replace(data, causes=tuple(causes))


def _axis(data: Joint, number: int, name: str) -> Axis:
    entry, u = data.entries[number], None
    if data.terms_by_entry[number]:
        u = from_flat(entry_u(data, number), entry.shape, entry.is_complex)
    return Axis(value=entry.value, u=u, name=name, unit=entry.unit, symbol=entry.symbol)
