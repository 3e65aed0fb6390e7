"""Least-squares fits whose parameters are inputs (JCGM 100 H.3; ISO/TS 28037)."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arguments import (
    ComplexNumbers,
    Numbers,
)
from autounc._arrays import (
    Array,
    frozen,
    is_staging,
    is_traced,
    namespace,
    nonzero,
    norm,
    special,
    to_host,
)
from autounc._errors import InputError, ModelError, listing, warn
from autounc._inputs.components import component_matrix
from autounc._inputs.distributions import StudentT
from autounc._inputs.inputs import as_joint, units_by_name, wrap
from autounc._inputs.joint import Joint, from_flat, offsets, to_flat
from autounc._inputs.laws import law_of
from autounc._inputs.parameters import finite
from autounc._inputs.quantity import InputLike, Quantity
from autounc._inputs.sources import Cause
from autounc._model.derivatives import differentiate, in_either_mode, of_some
from autounc._model.tracing import FlatModel, Trace, trace_model
from autounc._results.chaining import carried
from autounc._statistics.fit_result import Fit
from autounc._statistics.least_squares import SINGULAR, minimum
from autounc._statistics.weighting import Weighting

_MOST_ADJUSTMENTS = 200


def fit(
    curve: Callable[..., Any],
    x: InputLike | tuple[Numbers, ...],
    y: InputLike,
    *,
    guess: Mapping[str, ComplexNumbers] | ComplexNumbers,
    units: Mapping[str, str] | None = None,
) -> Fit:
    """Fit `curve(x, **parameters)` to y by least squares, starting from `guess`.

    With plain numbers for y, the residuals give the uncertainty, with n − p degrees of freedom.
    With y given as an input, such as `Normal(readings, 0.1)`, the fit is weighted by its full
    covariance and propagates its sources, shared ones included. x may then be an input too.

    Args:
        curve: A function of x and then of the parameters.
        x: Numbers, a tuple of arrays for several variables, or an input.
        y: Numbers, or an input.
        guess: Starting values, by name or in the curve's order.
        units: The parameters' units, by name.

    Raises:
        ModelError: If the search fails, or the data cannot separate the parameters.

    >>> import autounc as au
    >>> line = lambda x, a, b: a + b * x
    >>> print(au.fit(line, [1, 2, 3, 4], [2.1, 3.9, 6.2, 7.8], guess={"a": 0, "b": 1}))
    a = 0.15 ± 0.25
    b = 1.940 ± 0.091
    χ² = 0.082 for 2 degrees of freedom
    """
    problem = _Problem(curve, x, y, _named_guess(curve, guess))
    data, weighting = problem.data, Weighting(problem.data)
    values = problem.adjusted(weighting) if data.terms_by_entry[1] else problem.solved(weighting)
    predicted, slopes = problem.slopes(values, problem.fitted)
    misfit = weighting.whiten(weighting.target - predicted)
    dof = len(misfit) - len(slopes)
    left, spread = problem.decomposed(weighting.whiten(slopes.T))

    if data.terms:
        source, components = _propagated(data, weighting.sensitivities(left @ spread), spread)
        _warn_of_misfit(misfit @ misfit, dof)
    else:
        freedom = np.array(float(dof))
        scatter = Cause(
            (freedom,), freedom, law_of(StudentT), (len(slopes),), "random", "A", ensemble=0
        )
        source, components = Joint((), (scatter,), ()), norm(misfit) / dof**0.5 * spread
    unit_of = units_by_name(units, problem.names)
    entries = [
        dataclasses.replace(e, value=from_flat(x, e.shape, e.is_complex), unit=unit_of[e.name])
        for e, x in zip(problem.joint.entries[: len(problem.names)], values, strict=False)
    ]
    observed = data.entries[0]
    residuals = to_flat(observed.value) - problem.slopes(problem.at_data(values), problem.fitted)[0]
    residuals = from_flat(residuals, observed.shape, observed.is_complex)
    parameters = wrap(carried(entries, source, components))
    return Fit(parameters, frozen(residuals), misfit @ misfit, dof)


def _named_guess(curve: Any, guess: Any) -> dict[str, Array]:
    if not callable(curve):
        raise InputError("fit takes a function, curve(x, **parameters), and then x and y.")
    if not isinstance(guess, Mapping):
        names = list(inspect.signature(curve).parameters)[1:]
        if np.ndim(guess) != 1 or len(guess) > len(names):
            raise InputError(f"guess must map the parameters {listing(names)} to starting values.")
        guess = dict(zip(names, guess, strict=False))
    if not guess:
        raise InputError('guess must name the parameters to fit: guess={"a": 1.0}.')
    return {name: finite(f"guess[{name!r}]", x, complex_too=True) for name, x in guess.items()}


def _is_input(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(item, Quantity) for item in items)


class _Problem:
    """`data` has the entries y and x. `joint` has the curve's arguments: parameters, then x."""

    def __init__(self, curve: Callable[..., Any], x: Any, y: Any, guess: dict[str, Array]) -> None:
        self.names, self.fitted = list(guess), list(range(len(guess)))
        several = isinstance(x, tuple) and not _is_input(x) and all(map(np.ndim, x))
        plain = tuple(finite("x", item) for item in x) if several else None
        self.data = as_joint({"y": y, "x": 0.0 if several else x})
        if self.data.terms_by_entry[1] and not self.data.terms_by_entry[0]:
            raise InputError(
                "x is uncertain, so y must be given as an input too: Normal(y, u), even with u = 0."
            )
        own = inspect.signature(curve)
        first, *rest = own.parameters.values()
        self.joint = as_joint({**guess, first.name: self.data.entries[1].value})
        observed = self.data.entries[0]

        def model(**given: Any) -> Array:
            at = given.pop(first.name)
            return _like(observed.value, curve(at if plain is None else plain, **given))

        keywords = [
            p if p.kind is p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY) for p in (first, *rest)
        ]
        model.__signature__ = own.replace(parameters=keywords)  # type: ignore[attr-defined]
        self.trace: Trace = trace_model(model, self.joint, varied=range(len(guess) + 1))
        count = self.joint.entry_offsets[-2]
        if observed.size < count + (not self.data.terms):
            raise InputError(
                f"{observed.size} points cannot fix {count} parameters"
                + ("." if self.data.terms else " and their uncertainty. Add points, or give y's u.")
            )

    def at_data(self, values: Sequence[Array]) -> list[Array]:
        return [*values[:-1], self.joint.flat_values()[-1]]

    def slopes(self, values: Sequence[Array], entries: list[int]) -> tuple[Array, Array]:
        """The curve, and its derivatives in some arguments: (elements, points)."""
        y, rows = in_either_mode(
            lambda mode: differentiate(self.trace, values, [entries], reverse=mode), False
        )
        return y, namespace(*rows.values()).concatenate([rows[entry] for entry in entries])

    def solved(self, weighting: Weighting, start: Sequence[Array] | None = None) -> list[Array]:
        start = self.joint.flat_values() if start is None else start
        given = (tuple(start), weighting.target, weighting.whitener)
        traced = is_traced(given, self.trace.constants) or is_staging()
        if not traced and not np.isfinite(self.slopes(start, self.fitted)[0]).all():
            raise ModelError("The curve is not finite at the guess. Start within its domain.")
        found, settled = map(
            to_host,
            in_either_mode(lambda mode: self.trace.run(_solve, (mode, traced), *given), False),
        )
        starts = offsets([len(x) for x in start[:-1]])
        if traced:
            found = found + namespace(found).where(settled > 0, 0.0, np.nan)
        values = [*(found[starts[n] : starts[n + 1]] for n in self.fitted), start[-1]]
        if not traced and not settled:
            ended = ", ".join(
                f"{n}={x:.6g}" for n, x in zip(self.joint.names[:8], found, strict=False)
            )
            raise ModelError(f"The fit did not converge; it ended at {ended}. Try a closer guess.")
        return values

    def adjusted(self, weighting: Weighting) -> list[Array]:
        """Also estimate the true x, by linearising about them in turn (Britt and Luecke)."""
        if is_traced(self.data, self.joint, self.trace.constants) or is_staging():
            raise InputError("A fit with uncertain x cannot run inside jit, vmap or grad.")
        values, last = list(self.joint.flat_values()), [len(self.fitted)]
        for _ in range(_MOST_ADJUSTMENTS):
            weighting.linearise(values[-1], self.slopes(values, last)[1].T)
            before, values = values, self.solved(weighting, values)
            predicted, slopes = self.slopes(values, self.fitted)
            values[-1] = weighting.true_x(predicted)
            moved = np.concatenate(values[:-1]) - np.concatenate(before[:-1])
            change = norm(weighting.whiten(slopes.T @ moved)) + weighting.x_distance(
                before[-1], values[-1]
            )
            if change <= 1e-9 + 1e-14 * norm(weighting.whiten(predicted)):
                weighting.linearise(values[-1], self.slopes(values, last)[1].T)
                return values
        raise ModelError(
            "The fit did not converge: the curve bends too much within the uncertainty of x. Try "
            "a closer guess."
        )

    def decomposed(self, slopes: Array) -> tuple[Array, Array]:
        """Q and S such that the whitened Jacobian's pseudo-inverse is (QS)ᵀ, and V = SᵀS."""
        xp, columns = namespace(slopes), nonzero(norm(slopes))
        if not is_traced(slopes):
            if not np.isfinite(slopes).all():
                raise ModelError("The curve's derivatives are not finite at the fitted parameters.")
            _, sizes, directions = np.linalg.svd(slopes / columns, full_matrices=False)
            lost = abs(directions[sizes <= SINGULAR * sizes[0]]).max(axis=0, initial=0.0) > 1e-3
            if lost.any():
                names = listing(np.array(self.joint.names[: len(lost)])[lost].tolist())
                verb = "separate" if lost.sum() > 1 else "determine"
                raise ModelError(
                    f"The data cannot {verb} {names}: the curve stays the same as they change. Fix "
                    "one of them, or start from a guess at which each has an effect."
                )
        left, triangle = xp.linalg.qr(slopes / columns)
        return left, xp.linalg.inv(triangle).T / columns


def _like(observed: Array, predicted: Any) -> Array:
    predicted = jax.numpy.asarray(predicted)
    if (
        predicted.shape not in ((), observed.shape)
        or predicted.dtype.kind == "c" != observed.dtype.kind
    ):
        raise InputError(
            f"The curve gives {predicted.dtype} values of shape {predicted.shape}, but y has "
            f"{observed.dtype} values of shape {observed.shape}. They must match."
        )
    return jax.numpy.broadcast_to(predicted, observed.shape).astype(observed.dtype)


def _solve(
    model: FlatModel, options: tuple[bool, bool], values: Any, target: Array, whitener: Array
) -> tuple[Array, Array]:
    function, start = of_some(model, values, range(len(values) - 1))

    def whiten(r: Array) -> Array:
        return whitener @ r if whitener.ndim == 2 else whitener * r

    return minimum(
        lambda p: whiten(function(p) - target),
        start,
        norm(whiten(target)),
        reverse=options[0],
        differentiable=options[1],
    )


def _propagated(data: Joint, rows: Sequence[Array], spread: Array) -> tuple[Joint, Array]:
    causes = (c if c.shared else dataclasses.replace(c, evaluation="A") for c in data.causes)
    return dataclasses.replace(data, causes=tuple(causes)), component_matrix(
        data, rows, len(spread)
    )


def _warn_of_misfit(chi_squared: Array, dof: int) -> None:
    if dof and not is_traced(chi_squared) and special().chdtrc(dof, chi_squared) < 1e-5:
        warn(
            f"The fit has χ² = {chi_squared:.4g} for {dof} degrees of freedom, so the curve does "
            "not describe the data within their uncertainty, and the parameters' u is too small."
        )
