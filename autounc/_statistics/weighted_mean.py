"""The mean of several measurements of one quantity, which is the fit of a constant."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._doubts import GatheredDoubts
from autounc._errors import InputError
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import InputLike, NamedInputs, Quantity
from autounc._joint.gaps import NanPolicy, omits
from autounc._results.result import Result
from autounc._statistics.fitting import points
from autounc._statistics.fitting.adjustment import Guess, Task, adjusted, differentiably_adjusted
from autounc._statistics.fitting.estimation import ScatterRule, estimate, warned_inputs
from autounc._statistics.fitting.widths import Y


def weighted_mean(
    values: InputLike | NamedInputs | Result | Iterable[Quantity | Result],
    *,
    scatter: ScatterRule | None = None,
    nan_policy: NanPolicy = "raise",
) -> Quantity:
    """The mean of some values, weighted by their covariance as in `fit`. It keeps their sources.

    Args:
        values: An array input, or a list or mapping of inputs or results. They may be correlated.
        scatter: What to do if they scatter beyond their stated u. "scale" multiplies each one's
            own u by the Birge ratio, and "add" adds one variance to each (Paule and Mandel).
            Neither makes u smaller.
        nan_policy: "omit" leaves out NaN. Masked entries are always left out.

    >>> import autounc as au
    >>> mean = au.weighted_mean(au.Normal([10.0, 10.3, 10.2], [0.2, 0.1, 0.2]))
    >>> print(au.notation(mean.value, mean.u))
    10.233 ± 0.082
    """
    listed: Any = values.values() if isinstance(values, Mapping) else _as_input(values)
    if isinstance(listed, Iterable) and getattr(listed, "dtype", object) == object:  # noqa: E721
        listed = [_as_input(item) for item in listed]
    if not holds_inputs(listed):
        raise InputError(
            "weighted_mean needs inputs, whose uncertainties give the weights: Normal(values, u), "
            "or a list of inputs or results. Of a report, give report.linear. For plain readings, "
            "use observations."
        )
    with GatheredDoubts() as warnings:
        given = points.gathered(0.0, listed, {}, omits(nan_policy))
        entry = given.data.entries[Y]
        if len(entry.shape) > 1 or not given.data.terms:
            kind = "uncertain" if given.data.terms else "exact"
            raise InputError(
                f"weighted_mean needs a list of uncertain values, but has {kind} ones of shape "
                f"{entry.shape}. Give each its u, and take one mean for each row or column."
            )
        xp, parts = namespace(entry.value), entry.parts
        mean = dataclasses.replace(
            entry, name="mean", value=xp.asarray(entry.value.mean()), shape=()
        )
        model = _Constant(np.tile(np.eye(parts), (entry.size // parts, 1)))
        fitted = estimate(given, [mean], model, model.adjusted, scatter, {})
    return warned_inputs(fitted.parameters, warnings)["mean"]


def _as_input(given: Any) -> Any:
    if not isinstance(given, Result):
        return given
    first, *others = given.as_inputs().values()
    return [first, *others] if others else first


class _Constant(NamedTuple):
    """A `FlatCurve` that needs no tracing."""

    slopes: np.ndarray

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        return self.slopes @ p, namespace(p).asarray(self.slopes)

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        return np.zeros((len(self.slopes), len(x)))

    def adjusted(self, task: Task, start: Guess) -> tuple[Guess, Array]:
        return (differentiably_adjusted if is_traced(task, start) else adjusted)(task, self, start)
