"""The user's curve, as a function of flat parameters and flat x."""

import inspect
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._arrays import Array, is_staging, is_traced, namespace, to_host
from autounc._errors import InputError, listing
from autounc._inputs.inputs import as_joint
from autounc._joint.joint import offsets
from autounc._model.batching import batch_size
from autounc._model.jacobian.derivatives import Pass, first_that_works, in_either_mode, pass_rows
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel, Kernel, Trace
from autounc._stated.parameters import finite
from autounc._statistics.fitting.adjustment import Guess, Task, adjusted, differentiably_adjusted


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
    """The sizes of the parameters, and how to differentiate."""

    sizes: tuple[int, ...]
    reverse: bool
    batch: int


def _values_and_slopes(
    model: FlatModel, options: tuple[_Layout, bool], p: Array, x: Array
) -> tuple[Array, Array]:
    """A kernel: the curve, and its Jacobian in x or else in the parameters."""
    (sizes, reverse, batch), in_x = options
    starts = offsets(sizes)
    values = [*(p[a:b] for a, b in itertools.pairwise(starts)), x]
    entries = (len(sizes),) if in_x else tuple(range(len(sizes)))
    return model(values), pass_rows(model, values, Pass(entries, reverse, batch)).T


class _Inside(NamedTuple):
    """The `FlatCurve` of a model within a kernel."""

    model: FlatModel
    layout: _Layout

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        return _values_and_slopes(self.model, (self.layout, False), p, x)

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        return _values_and_slopes(self.model, (self.layout, True), p, x)[1]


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
        program = Program.of(model, joint, varied=range(len(guess) + moves_x))
        self._trace = program.widened(lambda wide: wide.trace)
        self._compiled: dict[bool, Callable[..., Any]] = {}
        self.parameters = joint.entries[:-1]
        values = joint.flat_values()
        self.start = namespace(*values).concatenate(values[:-1])

        def layout(reverse: bool) -> _Layout:
            sizes = tuple(entry.size for entry in self.parameters)
            self._layout, self._compiled = _Layout(sizes, reverse, batch_size(self._trace)), {}
            self.at(self.start, values[-1])
            if moves_x:
                self.slopes_in_x(self.start, values[-1])
            return self._layout

        self._layout = in_either_mode(layout, False)

    def _run(self, in_x: bool, p: Array, x: Array) -> tuple[Array, Array]:
        if in_x not in self._compiled or is_traced(p, x):
            options = (self._layout, in_x)
            self._compiled[in_x] = self._trace.compiled(_values_and_slopes, options, p, x)
        values, slopes = self._compiled[in_x](self._trace.constants, p, x)
        return to_host(values), to_host(slopes)

    def at(self, p: Array, x: Array) -> tuple[Array, Array]:
        return self._run(False, p, x)

    def slopes_in_x(self, p: Array, x: Array) -> Array:
        return self._run(True, p, x)[1]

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
