"""The user's curve, as a function of flat parameters and flat x."""

import inspect
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._arrays import Array, is_staging, is_traced, namespace, nonzero, to_host
from autounc._errors import InputError, listing
from autounc._inputs.inputs import as_joint
from autounc._joint.joint import offsets
from autounc._model.batching import batch_size
from autounc._model.equations.implicit import is_separable
from autounc._model.jacobian.derivatives import (
    Pass,
    first_that_works,
    in_either_mode,
    of_some,
    pass_rows,
)
from autounc._model.program.lookups import checked_lookups
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel, Kernel, Trace
from autounc._stated.parameters import finite
from autounc._statistics.fitting.adjustment import (
    Guess,
    Task,
    adjusted,
    differentiably_adjusted,
    require_few_points,
)


def named_guess(curve: Any, guess: Any) -> dict[str, Array]:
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


def variable_of(curve: Callable[..., Any]) -> str:
    """What the curve calls x."""
    return next(iter(inspect.signature(curve).parameters))


def as_model(curve: Callable[..., Any], call: Callable[[Callable[[Any], Any], Any], Any]) -> Any:
    """A model of x and the parameters by name. It returns `call(the curve as one of x, x)`."""
    own, variable = inspect.signature(curve), variable_of(curve)

    def model(**given: Any) -> Array:
        at = given.pop(variable)
        return call(lambda x: curve(x, **given), at)

    keywords = [
        p if p.kind is p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY)
        for p in own.parameters.values()
    ]
    model.__signature__ = own.replace(parameters=keywords)  # type: ignore[attr-defined]
    return model


class _Layout(NamedTuple):
    """The sizes of the parameters, how to differentiate, and whether each y has its own x."""

    sizes: tuple[int, ...]
    reverse: bool
    batch: int
    is_pointwise: bool = False

    def values(self, p: Array, x: Array) -> list[Array]:
        return [*(p[a:b] for a, b in itertools.pairwise(offsets(self.sizes))), x]


def _values_and_slopes(
    model: FlatModel, layout: _Layout, p: Array, x: Array
) -> tuple[Array, Array]:
    """A kernel: the curve, and its Jacobian in the parameters."""
    values, run = layout.values(p, x), Pass(tuple(range(len(layout.sizes))), *layout[1:3])
    return model(values), pass_rows(model, values, run).T


def _slopes_in_x(model: FlatModel, layout: _Layout, p: Array, x: Array) -> Array:
    if layout.is_pointwise:
        return _along_x(model, layout, p, x, np.ones(len(x)))
    return pass_rows(model, layout.values(p, x), Pass((len(layout.sizes),), *layout[1:3])).T


def _along_x(model: FlatModel, layout: _Layout, p: Array, x: Array, step: Array) -> Array:
    """The Jacobian in x times a step. In reverse mode it is transposed, which a diagonal allows."""
    of_x, x = of_some(model, layout.values(p, x), [len(layout.sizes)])
    return jax.vjp(of_x, x)[1](step)[0] if layout.reverse else jax.jvp(of_x, (x,), (step,))[1]


def _with_differences(
    evaluate: Callable[[Array], tuple[Array, Array]], p: Array
) -> tuple[Array, Array]:
    """The curve and its slopes, with central differences where the chain rule gave 0·∞.

    That happens to (x/c)**0.8 at a blank, x = 0, although the curve is smooth in c there.
    """
    curve, slopes = evaluate(p)
    xp = namespace(curve, slopes)
    is_lost = xp.isnan(slopes)

    def repaired() -> Array:
        size = xp.where(xp.isfinite(curve), abs(curve), 0.0).max()
        steepest = xp.where(xp.isfinite(slopes), abs(slopes), 0.0).max(axis=0)
        steps = 1e-6 * nonzero(abs(p) + size / xp.where(steepest > 0, steepest, np.inf))
        rise = lambda move: evaluate(p + move)[0] - evaluate(p - move)[0]  # noqa: E731
        moves = xp.diag(steps)
        rises = np.array(list(map(rise, moves))) if xp is np else jax.lax.map(rise, moves)
        return xp.where(is_lost, rises.T / (2 * steps), slopes)

    if xp is not np:
        return curve, jax.lax.cond(is_lost.any(), repaired, lambda: slopes)
    with np.errstate(all="ignore"):
        is_needed = is_lost.any() and np.isfinite(curve[is_lost.any(axis=1)]).any()
        return curve, repaired() if is_needed else slopes


class _Inside(NamedTuple):
    """The `FlatCurve` of a model within a kernel."""

    model: FlatModel
    layout: _Layout

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        return _with_differences(lambda p: _values_and_slopes(*self, p, x), p)

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        return _slopes_in_x(*self, p, x)


def _adjusted(model: FlatModel, layout: _Layout, task: Task, start: Guess) -> tuple[Guess, Array]:
    return differentiably_adjusted(task, _Inside(model, layout), start)


def explained_run(trace: Trace, kernel: Kernel, options: Hashable, *arrays: Any) -> Any:
    """A kernel's result, or a `ModelError` if the curve lacks the derivatives that it needs."""
    return first_that_works(iter([lambda: trace.run(kernel, options, *arrays)]))


class Curve:
    """A `FlatCurve` that is traced once. `several` holds the variables if x is a tuple of them."""

    def __init__(
        self,
        curve: Callable[..., Any],
        guess: Mapping[str, Array],
        y: Array,
        x: Array,
        several: Sequence[Array] | None,
        *,
        moves_x: bool = False,
    ) -> None:
        joint = as_joint({**guess, variable_of(curve): x})
        model = as_model(curve, lambda of, at: _like(y, of(several or at)))
        # An exact x may go to NumPy, or choose between branches.
        program = Program.of(model, joint, varied=range(len(guess) + moves_x), check=False)
        self._trace = program.widened(lambda wide: wide.trace)
        self._compiled: dict[Hashable, Callable[..., Any]] = {}
        self.parameters = joint.entries[:-1]
        *values, x = joint.flat_values()
        self.start, self.x = namespace(*values).concatenate(values), x

        def prepare(reverse: bool) -> None:
            sizes = tuple(entry.size for entry in self.parameters)
            self._layout = _Layout(sizes, reverse, batch_size(self._trace))
            curve = self._run(_values_and_slopes, self.start, x)[0]
            if moves_x:
                is_pointwise = len(curve) == len(x) and self._is_pointwise(x)
                if not is_pointwise:
                    require_few_points(max(len(curve), len(x)))
                self._layout = self._layout._replace(is_pointwise=is_pointwise)
                self.slopes_in_x(self.start, x)

        in_either_mode(prepare, False)

    def _is_pointwise(self, x: Array) -> bool:
        """From the jaxpr, or else from a random step. Parameters of 0 could hide a dependence."""

        def of_x(x: Array) -> Array:
            return self._trace.uncompiled(self._layout.values(self.start, x))

        if is_separable(jax.make_jaxpr(of_x)(x).jaxpr):
            return True
        random = np.random.default_rng(0)
        p = self.start + nonzero(self.start) * random.uniform(0.001, 0.002, len(self.start))
        step = random.uniform(1, 2, len(x))
        slopes, moved = (self._run(_along_x, p, x, each) for each in (np.ones(len(x)), step))
        return not is_traced(moved) and moved.any() and np.allclose(moved, slopes * step, 1e-10, 0)

    def _run(self, kernel: Kernel, *arrays: Array) -> Any:
        key = kernel, self._layout
        if key not in self._compiled or is_traced(arrays):
            self._compiled[key] = self._trace.compiled(*key, *arrays)
        return jax.tree.map(to_host, self._compiled[key](self._trace.constants, *arrays))

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        return _with_differences(lambda p: self._run(_values_and_slopes, p, x), p)

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        return self._run(_slopes_in_x, p, x)

    def warn_of_lookups(self, p: Array) -> None:
        checked_lookups(self._trace, self._layout.values(p, self.x))

    def adjusted(self, task: Task, start: Guess) -> tuple[Guess, Array]:
        if is_traced(task, start, self._trace.constants) or is_staging():
            return explained_run(self._trace, _adjusted, self._layout, task, start)
        return adjusted(task, self, start)


def _like(observed: Array, predicted: Any) -> Array:
    predicted = jax.numpy.asarray(predicted)
    # The rows of y may be replicates of one curve.
    fits = observed.shape[observed.ndim - predicted.ndim :] == predicted.shape
    if not fits or predicted.dtype.kind == "c" != observed.dtype.kind:
        raise InputError(
            f"The curve gives {predicted.dtype} values of shape {predicted.shape}, but y has "
            f"{observed.dtype} values of shape {observed.shape}. They must match, or y must have "
            "a row of that shape for each replicate."
        )
    return jax.numpy.broadcast_to(predicted, observed.shape).astype(jax.numpy.result_type(observed))
