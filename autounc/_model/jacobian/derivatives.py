"""Exact sensitivity coefficients, by forward or reverse automatic differentiation."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_staging, is_traced, to_host
from autounc._errors import InputError, ModelError
from autounc._joint.joint import offsets
from autounc._limits import WORKING_ELEMENTS
from autounc._model.batching import batch_size, in_batches, tuning_for
from autounc._model.binding import users_line
from autounc._model.packing import Packed, by_number
from autounc._model.trace import FlatModel, Trace
from autounc._tuning import Tuning

_Result = TypeVar("_Result")
# Each input's rows of the Jacobian T, of shape (elements, outputs), where they were asked for.
Rows = dict[int, Array]


class Pass(NamedTuple):
    """Inputs that are differentiated together.

    In forward mode one infinite derivative spreads NaN to all the inputs of its pass. Inputs of
    other passes are constants to it, and are spared.
    """

    entries: tuple[int, ...]
    reverse: bool
    batch: int

    def split(self, values: Sequence[Array], rows: Array) -> Rows:
        """This pass's rows of T, by input."""
        starts = offsets([len(values[entry]) for entry in self.entries])
        return {entry: rows[starts[n] : starts[n + 1]] for n, entry in enumerate(self.entries)}


def prefers_reverse(inputs: int, outputs: int) -> bool:
    return inputs > 32 and 2 * outputs <= inputs


def of_some(
    model: FlatModel, values: Sequence[Array], entries: Sequence[int]
) -> tuple[Callable[[Array], Array], Array]:
    """The model as a function of one vector, which holds some of its inputs; and that vector."""
    sizes = [len(values[entry]) for entry in entries]

    def function(x: Array) -> Array:
        moved = dict(zip(entries, jax.lax.split(x, sizes), strict=True))
        return model([moved.get(number, value) for number, value in enumerate(values)])

    return function, jnp.concatenate([values[entry] for entry in entries])


def pass_rows(model: FlatModel, values: Sequence[Array], run: Pass, columns: Array = None) -> Array:
    """The rows of T for one pass, over all outputs or some."""
    whole, x = of_some(model, values, run.entries)
    function = whole if columns is None else lambda x: whole(x)[columns]
    if run.reverse:
        y, pull = jax.vjp(function, x)
        return in_batches(lambda j: pull(_unit(j, y))[0], jnp.arange(len(y)), run.batch).T
    if len(x) <= run.batch:
        return jax.jacfwd(function)(x).T
    return in_batches(
        lambda j: jax.jvp(function, (x,), (_unit(j, x),))[1], jnp.arange(len(x)), run.batch
    )


def _unit(index: Array, like: Array) -> Array:
    return (jnp.arange(len(like)) == index).astype(like.dtype)


def _value_and_rows(
    model: FlatModel, passes: Sequence[Pass], packed: Packed, idle: dict, columns: Array
) -> tuple[Array, list[Array]]:
    pieces, values = [], by_number(packed)
    for run in passes:
        given = (model, values)
        if (unused := idle.get(run.entries[0])) is not None:
            # Rows that are multiplied by u = 0 may be infinite. This keeps the 0·inf that their
            # derivative would give away from the caller's gradients.
            given = jax.tree.map(lambda x, unused=unused: _held(unused, x), given)
        pieces.append(pass_rows(*given, run, columns))
    return model(values), pieces


def _held(condition: Array, x: Array) -> Array:
    inexact = jnp.issubdtype(x.dtype, jnp.inexact)
    return jnp.where(condition, jax.lax.stop_gradient(x), x) if inexact else x


def differentiate(
    trace: Trace,
    values: Sequence[Array],
    groups: Sequence[Sequence[int]],
    *,
    reverse: bool,
    idle: dict[int, Array] | None = None,
    columns: Array = None,
) -> tuple[Array, Rows]:
    """The flat outputs, and the rows of T for each group of inputs, in one mode.

    `idle` says, for inputs that are alone in their group, whether their u is 0.
    """
    batch = batch_size(trace)
    passes = tuple(Pass(tuple(group), reverse, batch) for group in groups if group)
    packed = Packed.of(dict(enumerate(values)))
    given = packed, idle or {}, columns
    copies = trace.outputs.size if reverse else sum(len(values[n]) for x in groups for n in x)
    run = trace.compiled(_value_and_rows, passes, *given, tuning=tuning_for(trace, copies, given))
    y, pieces = run(trace.constants, *given)
    rows: Rows = {}
    for one, piece in zip(passes, map(to_host, pieces), strict=True):
        rows |= one.split(values, piece)
    return to_host(y), rows


def first_that_works(attempts: Iterable[Callable[[], _Result]]) -> _Result:
    """Some models have a derivative in one mode only: `custom_vjp`, or `while_loop`."""
    failures = []
    for attempt in attempts:
        try:
            return attempt()
        except (InputError, ModelError):
            raise
        except jax.errors.JaxRuntimeError as error:
            raise failed_to_run(error) from error
        except Exception as error:
            failures.append(error)
    reason = str(failures[0]).strip().partition("\n")[0]
    raise ModelError(
        f"JAX cannot differentiate the model: {reason}{users_line(failures[0])}\nperturbation "
        "and monte_carlo need no derivatives."
    ) from failures[0]


def failed_to_run(error: Exception) -> ModelError:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    reason = next((line for line in reversed(lines) if "Error: " in line), lines[0])
    return ModelError(f"The model failed while it ran: {reason}")


def in_either_mode(compute: Callable[[bool], _Result], reverse: bool) -> _Result:
    return first_that_works(functools.partial(compute, mode) for mode in (reverse, not reverse))


def without_stray_nan(trace: Trace, values: Sequence[Array], rows: Rows) -> Rows:
    """Replace the NaNs that belong to another input or output, by trying both modes apart."""
    if is_traced(rows, values, trace.constants):
        return rows
    spoilt = [entry for entry, piece in rows.items() if np.isnan(piece.sum())]
    for reverse in (True, False):
        sizes = sum(len(values[entry]) for entry in spoilt), trace.outputs.size
        if not spoilt or sizes[reverse] * trace.width > 64 * WORKING_ELEMENTS:
            continue
        groups = [spoilt] if reverse else [[entry] for entry in spoilt]
        try:
            _, again = differentiate(trace, values, groups, reverse=reverse)
        except Exception:  # The model has no derivative in this mode.
            continue
        rows = rows | {n: np.where(np.isnan(rows[n]), again[n], rows[n]) for n in spoilt}
        spoilt = [entry for entry in spoilt if np.isnan(rows[entry]).any()]
    return rows


def outputs_at(model: FlatModel, batch: int, fixed: Sequence[Array], moved: Rows) -> Array:
    """A kernel: the outputs at several points, given as (points, elements) for some inputs."""
    return in_batches(
        lambda point: model([point.get(n, value) for n, value in enumerate(fixed)]), moved, batch
    )


def _value(model: FlatModel, _: None, packed: Packed) -> Array:
    return model(by_number(packed))


def value_at(trace: Trace, values: Sequence[Array]) -> Array:
    """The flat outputs at one point."""
    packed = Packed.of(dict(enumerate(values)))
    is_inside = is_traced(values, trace.constants) or is_staging()
    run = trace.compiled(
        _value, None, packed, tuning=Tuning.PLAIN if is_inside else Tuning.SHORT_RUN
    )
    try:
        return to_host(run(trace.constants, packed))
    except jax.errors.JaxRuntimeError as error:
        raise failed_to_run(error) from error
