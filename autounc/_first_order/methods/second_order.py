"""The GUM's higher-order terms, from exact second and third derivatives."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import (
    Array,
    constant,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    norm,
    pytree,
    root,
    static,
    to_host,
)
from autounc._doubts import DoubtKind, GatheredDoubts
from autounc._errors import InputError, ModelError
from autounc._first_order.checks.diagnostics import (
    BEND_STEP,
    diagnose,
    failures_ignored,
    warn_of_false_bends,
)
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.linear import first_order
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.correlation.operators import matrix_root
from autounc._joint.identity import derived_number
from autounc._joint.joint import Entry, Joint, offsets
from autounc._joint.propagation.components import input_components, mix
from autounc._joint.propagation.pointwise import entry_u
from autounc._joint.sources import Cause
from autounc._limits import require_dense
from autounc._model.batching import batch_size, in_batches
from autounc._model.binding import Model
from autounc._model.jacobian.derivatives import in_either_mode, of_some
from autounc._model.outputs import Outputs
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel, Trace
from autounc._results.chaining import carried, unit_normal
from autounc._results.flat import Method


class Whitening(NamedTuple):
    """The inputs move by `factor @ w`, where w = `rotation @ e` and e is independent noise.

    e has an element for each element of a cause. It is that element itself if it is in no block.
    """

    factor: Array
    rotation: Array
    # The product of the two, with its own derivatives: how each element of e moves the inputs.
    loadings: Array


def whitening(joint: Joint, entries: Sequence[int]) -> Whitening:
    """The uncorrelated variables that are closest to the inputs, and so can take their names.

    It is the symmetric square root of their correlation. That matrix is never formed, since the
    parameters of a fit far from its origin can have an r within 1e-18 of 1.
    """
    components = input_components(joint, entries)
    loadings = mix(joint, components.own, [matrix_root(b.matrix) for b in joint.blocks]).T
    size = constant(norm(loadings, axis=1))
    xp = namespace(loadings)
    left, _, right = xp.linalg.svd(constant(loadings) / nonzero(size)[:, None], full_matrices=False)
    rotation = left @ right
    loadings = components.scale[:, None] * loadings
    return Whitening(loadings @ rotation.T, rotation, loadings)


class SourceShapes(NamedTuple):
    """The independent elements that are not normal: their rows, and third and fourth cumulants."""

    rows: np.ndarray
    cumulants: Array  # (elements, 2)


def source_shapes(joint: Joint) -> SourceShapes:
    """A t counts as normal, as at first order, where its dof allow for its tails."""
    blocked = {cause for block in joint.blocks if block.correlates for cause in block.causes}
    shaped = [
        number
        for number, cause in enumerate(joint.causes)
        if number not in blocked and not (cause.law.is_normal or cause.law.is_student)
    ]
    each = [_cumulants(joint.causes[number]) for number in shaped]
    cumulants = namespace(*each).concatenate(each) if each else np.zeros((0, 2))
    return SourceShapes(joint.rows_of(shaped), cumulants)


def _cumulants(cause: Cause) -> Array:
    third, fourth = cause.law.cumulants(*cause.flat_parameters())
    xp = namespace(third, fourth)
    return xp.stack([xp.broadcast_to(x, (cause.size,)) for x in (third, fourth)], axis=1)


# With more outputs than this, a selected part is chained without its covariance with the rest.
_MOST_PASSED_TOGETHER = 1000


def varied_entries(joint: Joint) -> list[int]:
    """The inputs whose u is not known to be 0."""
    return [n for n in joint.uncertain if is_traced(u := entry_u(joint, n)) or u.any()]


@pytree
class ShapedSources:
    """What the independent sources that are not normal add to the terms for normal ones."""

    # (sources, 3, outputs): the first three derivatives along each, in its u, divided by `scale`.
    derivatives: Array
    # (sources, 2): its third and fourth cumulants.
    cumulants: Array
    # The variable that it moves most, whose row of a budget it joins.
    owners: Array

    def _pairs(self) -> list[tuple[Array, Array]]:
        """Each source's covariance of two outputs is the sum of a·b over these, made symmetric."""
        first, second, third = (self.derivatives[:, order] for order in range(3))
        skew, excess = self.cumulants[:, :1], self.cumulants[:, 1:]
        return [(first, skew * second + excess * third / 3), (second, excess * second / 4)]

    @property
    def variances(self) -> Array:
        return sum(a * b for a, b in self._pairs())

    @property
    def covariance(self) -> Array:
        product: Array = sum(a.T @ b for a, b in self._pairs())
        return (product + product.T) / 2

    @property
    def linear_part(self) -> Array:
        """What the higher terms add to each output's covariance with the source."""
        skew, excess = self.cumulants[:, :1], self.cumulants[:, 1:]
        return skew * self.derivatives[:, 1] / 2 + excess * self.derivatives[:, 2] / 6


@keyword_pytree
class FlatSecondOrder(FlatFirstOrder):
    # Derivatives in the whitened inputs, divided by `scale`: f_i, f_ij and f_ijj.
    slopes: Array
    curvatures: Array
    thirds: Array
    scale: Array
    variables: tuple[str, ...] = static()
    shaped: ShapedSources | None = None
    # In a part of a result: its share of the `_loadings` of the whole, so that parts agree.
    passed_on: Array | None = None

    def part(self, *names: str) -> Self:
        raise InputError("Second-order terms mix the sources, random and systematic. Use linear.")

    @property
    def pair_variances(self) -> Array:
        """What each ordered pair of inputs adds to u²/scale²: (inputs, inputs, outputs)."""
        normal = self.curvatures**2 / 2 + self.slopes[:, None, :] * self.thirds
        if self.shaped is None:
            return normal
        size = len(self.slopes)
        owed = (np.arange(size)[:, None] == self.shaped.owners) @ self.shaped.variances
        return normal + np.eye(size)[:, :, None] * owed

    @property
    def scaled_variance(self) -> Array:
        return (self.slopes**2).sum(axis=0) + self.pair_variances.sum(axis=(0, 1))

    @functools.cached_property
    def _added_covariance(self) -> Array:
        curvatures = self.curvatures.reshape(-1, self.outputs.size)
        cross = self.slopes.T @ self.thirds.sum(axis=1)
        normal = (curvatures.T @ curvatures + cross + cross.T) / 2
        return normal if self.shaped is None else normal + self.shaped.covariance

    def with_u(self) -> Self:
        return dataclasses.replace(self, u=self.scale * root(self.scaled_variance))

    def scaled_covariance(self) -> tuple[Array, Array]:
        return self.slopes.T @ self.slopes + self._added_covariance, self.scale

    @functools.cached_property
    def _loadings(self) -> np.ndarray:
        """Components on the causes, and then on the products of pairs of whitened variables.

        Those products are the same quantities for every model of these inputs. The expansion is cut
        short, so at the end the components are adjusted to give this result's covariance exactly.
        """
        joint, own = self.joint, self.component_matrix / self.scale
        if not self.variables:
            return own
        gained = whitening(joint, varied_entries(joint)).rotation.T @ self.thirds.sum(axis=1) / 2
        if self.shaped is not None:
            gained[source_shapes(joint).rows] += self.shaped.linear_part
        roots = [np.linalg.pinv(matrix_root(b.matrix), 1e-7, hermitian=True) for b in joint.blocks]
        own = own + mix(joint, gained, roots)
        rooted = mix(joint, own, [matrix_root(block.matrix) for block in joint.blocks])
        wanted, first = self.scaled_covariance()[0], rooted.T @ rooted
        i, j = np.triu_indices(len(self.slopes))
        products = self.curvatures[i, j] * np.where(i == j, 0.5**0.5, 1.0)[:, None]
        products = products @ _change_of_covariance(products.T @ products, wanted - first)
        rows = np.concatenate([own, products])
        rows = rows @ _change_of_covariance(first + products.T @ products, wanted)
        # Where the expansion gives an impossible covariance, at least each u is kept.
        own, products = np.split(rows, [len(own)])
        found = (own * mix(joint, own)).sum(axis=0)
        return rows * root(np.diag(wanted) / nonzero(found + (products**2).sum(axis=0)))

    def carried(self, entries: Sequence[Entry]) -> Joint:
        """The products of pairs of inputs are one more cause."""
        self.concrete("as_inputs of a second-order result")
        joint = self.joint
        rows = self._loadings if self.passed_on is None else self.passed_on
        if count := len(rows) - joint.cause_offsets[-1]:
            rotation = whitening(joint, varied_entries(joint)).rotation.round(9) + 0.0
            own = derived_number([cause.key for cause in joint.causes], rotation)
            products = dataclasses.replace(unit_normal(count), identity=np.array([own, 0.0, 0.0]))
            joint = dataclasses.replace(joint, causes=(*joint.causes, products))
        return carried(entries, joint, rows * self.scale)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        own = {
            f: getattr(self, f)[..., places] for f in ("slopes", "curvatures", "thirds", "scale")
        }
        if self.shaped is not None:
            chosen = self.shaped.derivatives[..., places]
            own["shaped"] = dataclasses.replace(self.shaped, derivatives=chosen)
        passed_on = self.passed_on
        if passed_on is None and self._can_be_passed_whole():
            passed_on = self.on_host()._loadings
        own["passed_on"] = None if passed_on is None else passed_on[..., places]
        return super()._fields_at(outputs, places) | own

    def _can_be_passed_whole(self) -> bool:
        small = self.outputs.size <= _MOST_PASSED_TOGETHER and not self.mapped_axes
        return small and not is_traced(self) and bool(np.isfinite(self.u).all())


def _change_of_covariance(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that turns components with one covariance into those with another, or nearly."""
    size = nonzero(np.sqrt(np.diag(found)))
    found, wanted = (matrix / size / size[:, None] for matrix in (found, wanted))
    change = np.linalg.pinv(matrix_root(found), 1e-7, hermitian=True) @ matrix_root(wanted)
    return change * size / size[:, None]


@pytree
class SecondOrder(FirstOrder):
    """A first-order result whose covariance has the GUM's higher-order terms added.

    `.value` stays the model at the estimates, and `.dof` that of first order. There is no
    `.part`, since the higher-order terms mix the kinds.
    """

    _flat: FlatSecondOrder

    @property
    def bias(self) -> PerOutput:
        """How far the mean of each output lies above `.value`: ½·tr(Hessian·H)."""
        flat = self._flat
        trace = namespace(flat.curvatures).einsum("...iim->...m", flat.curvatures)
        return self._structured(flat.scale * trace / 2)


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
    with GatheredDoubts() as warnings:
        program = Program.of(model, joint)
        trace = program.trace
        varied = varied_entries(joint)
        size = sum(joint.entries[number].size for number in varied)
        cure = "Use monte_carlo for a model of this size."
        require_dense(size**2, 8 * trace.outputs.size, "The higher derivatives", cure)
        first = first_order(program, check=False)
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
            shaped = ShapedSources(along / scale, shapes.cumulants, owners)
            result = FlatSecondOrder(
                **fields,
                slopes=slopes / scale,
                curvatures=curvatures / scale,
                thirds=thirds / scale,
                scale=scale,
                shaped=shaped if len(along) else None,
                variables=tuple(name for n in varied for name in joint.entries[n].names),
            )
            result = _with_valid_u(result)
        if check and program.is_concrete:
            diagnose(program, point := CheckedPoint.of(result), smooth_is_fine=True)
            if varied and not any(doubt.kind is DoubtKind.DERIVATIVES for doubt in warnings):
                _check_bends(program, point, result)
    return SecondOrder(result.warned(warnings))


def _check_bends(program: Program, point: CheckedPoint, result: FlatSecondOrder) -> None:
    varied = varied_entries(result.joint)
    steps = BEND_STEP * whitening(result.joint, varied).factor.T
    starts = offsets([len(point.values[number]) for number in varied])
    moves = zip(varied, np.split(np.concatenate([steps, -steps]), starts[1:-1], 1), strict=True)
    with failures_ignored():
        outputs = program.at({number: point.values[number] + move for number, move in moves})
        changes = outputs.reshape(2, len(steps), -1) - point.y
        bends = np.einsum("iim->im", result.curvatures) * result.scale / 2
        warn_of_false_bends(point, changes, bends, result.variables, program.epsilon)


def _with_valid_u(result: FlatSecondOrder) -> FlatSecondOrder:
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
