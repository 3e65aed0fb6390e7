"""The GUM's higher-order terms, from exact second and third derivatives."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace, nonzero, to_host
from autounc._errors import ModelError, recorded_warnings
from autounc._first_order.diagnostics import diagnose
from autounc._first_order.linear import first_order
from autounc._first_order.probes import CheckedPoint
from autounc._first_order.second_order_result import (
    FlatSecondOrder,
    SecondOrder,
    ShapedSources,
    varied_entries,
)
from autounc._inputs.inputs import as_joint
from autounc._inputs.joint import Joint
from autounc._inputs.quantity import NamedInputs
from autounc._inputs.whitening import source_shapes, whitening
from autounc._limits import require_dense
from autounc._model.batching import batch_size, in_batches
from autounc._model.binding import Model
from autounc._model.derivatives import in_either_mode, of_some
from autounc._model.trace import FlatModel, Trace
from autounc._model.tracing import trace_model
from autounc._results.flat import Method


def second_order(model: Model, inputs: NamedInputs, *, check: bool = True) -> SecondOrder:
    """First order plus the terms in the model's curvature (JCGM 100 5.1.2, note).

    For normal inputs they add Σ[½f_ij² + f_i·f_ijj]·u_i²·u_j² to u², where each index of f is a
    derivative. Each independent source of another shape adds terms in its own third and fourth
    moments. The covariances of the outputs get the same terms.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        check: Whether to warn of kinks and false derivatives.

    Raises:
        ModelError: If the terms give a negative u², as when the model is far from a cubic.

    >>> import autounc as au
    >>> result = au.second_order(lambda x: x**2, {"x": au.Normal(0, 3)})
    >>> print(f"{result.value} {result.bias} {result.u:.3f}")
    0.0 9.0 12.728
    """
    joint = as_joint(inputs)
    with recorded_warnings() as warnings:
        trace = trace_model(model, joint)
        varied = varied_entries(joint)
        size = sum(joint.entries[number].size for number in varied)
        cure = "Use monte_carlo for a model of this size."
        require_dense(size**2, 8 * trace.outputs.size, "The higher derivatives", cure)
        first = first_order(trace, joint)
        shapes = source_shapes(joint)
        slopes, curvatures, thirds, along, owners = _whitened_derivatives(
            trace, joint, varied, shapes.rows
        )
        xp = namespace(curvatures)
        sizes = xp.concatenate([slopes, curvatures.reshape(size**2, trace.outputs.size)])
        scale = nonzero(constant(abs(sizes).max(axis=0, initial=0.0)))
        fields = {field.name: getattr(first, field.name) for field in dataclasses.fields(first)}
        fields["method"] = Method.SECOND_ORDER
        with np.errstate(invalid="ignore"):
            result = FlatSecondOrder(
                **fields,
                slopes=slopes / scale,
                curvatures=curvatures / scale,
                thirds=thirds / scale,
                scale=scale,
                shaped=ShapedSources(along / scale, shapes.cumulants, owners)
                if len(along)
                else None,
                variables=tuple(name for n in varied for name in joint.entries[n].names),
            )
            result = _with_possible_u(result)
        if check and not is_traced(result.u, result.value, joint, trace.constants):
            diagnose(trace, CheckedPoint.of(result), smooth_is_fine=True)
    return SecondOrder(result.warned(warnings))


def _with_possible_u(result: FlatSecondOrder) -> FlatSecondOrder:
    variance = result.scaled_variance
    impossible = ~(variance >= -1e-12)
    result = result.with_u()
    if is_traced(variance):
        return dataclasses.replace(result, u=jnp.where(impossible, jnp.nan, result.u))
    if impossible.any():
        place = int(impossible.argmax())
        why = "a negative u²" if variance[place] < 0 else "a derivative that is not finite"
        raise ModelError(
            f"Second order gives {why} for {result.outputs.name_at(place)}: the model is far "
            "from a cubic over the range of its inputs. Use monte_carlo."
        )
    return result


def _whitened_derivatives(
    trace: Trace, joint: Joint, varied: Sequence[int], shaped: np.ndarray
) -> tuple[Array, ...]:
    """f_i, f_ij and f_ijj in whitened variables; and the rest of `ShapedSources` for some rows."""
    if not varied:
        blank = (np.zeros((0,) * axes + (trace.outputs.size,)) for axes in (1, 2, 2, 2))
        return (*blank, np.zeros(0))
    factor, rotation, loadings = whitening(joint, varied)
    directions = loadings[:, shaped].T
    batch = max(1, batch_size(trace) // (4 * len(factor)))

    def compute(reverse: bool) -> tuple[Array, ...]:
        options = (tuple(varied), reverse, batch, batch_size(trace))
        return trace.run(_derivatives, options, joint.flat_values(), factor, directions)

    found = tuple(map(to_host, in_either_mode(compute, False)))
    return (*found, abs(rotation[:, shaped]).argmax(axis=0) * 1.0)


def _derivatives(
    model: FlatModel,
    options: tuple[Any, bool, int, int],
    values: Sequence[Array],
    factor: Array,
    directions: Array,
) -> tuple[Array, Array, Array, Array]:
    entries, reverse, outer, batch = options
    function, x = of_some(model, values, entries)
    steps = factor.T

    def along(inner: Callable[[Array], Any], step: Array) -> Callable[[Array], Any]:
        if reverse:
            return lambda x: jax.jacrev(lambda t: inner(x + t * step))(0.0)
        return lambda x: jax.jvp(inner, (x,), (step,))[1]

    def first_and_second(x: Array) -> tuple[Array, Array]:
        def both(step: Array) -> tuple[Array, Array]:
            return jax.jvp(along(function, step), (x,), (step,))

        return in_batches(both, steps, batch)

    def three(step: Array) -> Array:
        first = along(function, step)
        second = along(first, step)
        return jnp.stack([first(x), second(x), along(second, step)(x)])

    if reverse:
        slopes, *higher = _in_reverse(lambda z: function(x + factor @ z), jnp.zeros(len(x)))
    else:
        higher = in_batches(lambda step: along(first_and_second, step)(x), steps, outer)
        slopes = in_batches(lambda step: along(function, step)(x), steps, batch)
    own = jnp.zeros((0, 3, slopes.shape[-1]))
    own = in_batches(three, directions, batch) if len(directions) else own
    return slopes, higher[0], higher[1], own


def _in_reverse(function: Callable[[Array], Array], z: Array) -> tuple[Array, Array, Array]:
    hessian = jax.jacrev(jax.jacrev(function))
    thirds = jax.jacrev(lambda z: jnp.einsum("mjj->mj", hessian(z)))(z)
    return jax.jacrev(function)(z).T, hessian(z).T, thirds.T
