"""Any Python code as a JAX primitive. Its derivative is that primitive with another callback.

Its operands are flat real vectors and so is its result, after any leading axes from `vmap`.
"""

import contextlib
import contextvars
import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from autounc._arrays import EPSILON, Array, is_traced
from autounc._doubts import quietly
from autounc._errors import InputError, ModelError, last_failure, listing
from autounc._joint.joint import Entry, from_flat, to_flat
from autounc._limits import require_dense
from autounc._model.binding import Model, point_text, raised, require_callable
from autounc._model.boxes.differences import Points, element_blocks, searched_slopes
from autounc._model.outputs import Outputs, structure_of, with_leaves
from autounc._model.units.with_units import ModelInSI
from autounc._progress import reporter

# A result may differ between a batch and a single call by this share of the batch's range, as
# that of an adaptive solver does.
_BATCH_TOLERANCE = 0.01
_VECTORIZED = (
    "With vectorized=True each argument has a leading axis of points, so a number meets a vector "
    "as a[:, None], and each result must keep the points apart along its own. Mend that, or leave "
    "out vectorized=True."
)


def black_box(
    function: Callable[..., Any], *, vectorized: bool = False, returns: object = None
) -> Model:
    """Make any Python code a JAX function, with derivatives from finite differences.

    It may be a whole model, the curve of a fit, or one step of a JAX model. It is called with
    Python numbers and NumPy arrays. A `ValueError` or an `ArithmeticError` in it counts as NaN.

    Args:
        function: It returns a number or an array, or a tuple, dict or NamedTuple of them.
        vectorized: Whether it takes many points at once, along a leading axis of every argument
            that comes from the inputs. That is far quicker, and is checked against single points.
        returns: An example of the result for one point. A step needs it if its result does not
            have the shape to which its arguments broadcast.

    >>> import autounc as au
    >>> from scipy.optimize import brentq
    >>> root = au.black_box(lambda a, b: brentq(lambda y: y**3 + a * y - b, 0, 5))
    >>> print(au.linear(root, {"a": au.Normal(1, 0.1), "b": au.Normal(10, 0.2)}))
    y = 2.000 ± 0.022
    """
    if isinstance(function, ModelInSI):
        inner = black_box(function.written, vectorized=vectorized, returns=returns)
        return dataclasses.replace(function, written=inner)
    require_callable(function)
    if isinstance(function, BlackBox) and not vectorized and returns is None:
        return function
    if any(isinstance(leaf, jax.ShapeDtypeStruct) for leaf in jax.tree.leaves(returns)):
        returns = jax.tree.map(jnp.zeros_like, returns)
    try:
        stated = None if returns is None else structure_of(returns)[0]
    except ModelError:
        raise InputError(f"returns={returns!r} must be an example, such as np.zeros(3).") from None
    return BlackBox(function, bool(vectorized), stated)


_inputs: contextvars.ContextVar[dict[int, Entry]] = contextvars.ContextVar("inputs")


@contextlib.contextmanager
def known_inputs(tracers: Iterable[Array], entries: Iterable[Entry]) -> Iterator[None]:
    """While a model is traced, let a box that gets these tracers see which inputs they are."""
    token = _inputs.set(dict(zip(map(id, tracers), entries, strict=True)))
    try:
        yield
    finally:
        _inputs.reset(token)


@dataclasses.dataclass(frozen=True, eq=False)
class BlackBox:
    """What `black_box` returns."""

    function: Callable[..., Any]
    vectorized: bool
    outputs: Outputs | None

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        leaves, tree = jax.tree.flatten((arguments, list(keywords.values())))
        tracers = [leaf for leaf in leaves if is_traced(leaf)]
        leaves = [
            None if is_traced(x) else np.array(x) if isinstance(x, jax.Array) else x for x in leaves
        ]

        def function(values: Iterable[Any]) -> Any:
            given = iter(values)
            filled = [next(given) if x is None else x for x in leaves]
            first, rest = jax.tree.unflatten(tree, filled)
            return self.function(*first, **dict(zip(keywords, rest, strict=True)))

        if not tracers:
            with jax.core.eval_context():
                return function(())
        call = _Values(function, self, tracers)
        flat = BOX.bind(*(to_flat(x).astype(float) for x in tracers), callback=call)
        return call.outputs.build(flat)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)

    def __repr__(self) -> str:
        return f"black_box({getattr(self.function, '__name__', None) or repr(self.function)})"


class Callback:
    """A function of flat vectors, for one place in one trace. `order` counts derivatives."""

    def __init__(self, size: int, order: int, vectorized: bool) -> None:
        self.size, self.order, self.vectorized = size, order, vectorized
        self.derivative = functools.cache(functools.partial(_Slopes, self))

    def __call__(self, *operands: Array) -> np.ndarray:
        lead = np.broadcast_shapes(*(x.shape[:-1] for x in operands))
        full = (np.broadcast_to(np.asarray(x, float), (*lead, x.shape[-1])) for x in operands)
        # The methods count the points that are not finite.
        with np.errstate(all="ignore"), jax.core.eval_context():
            results = self.at({n: x.reshape(-1, x.shape[-1]) for n, x in enumerate(full)})
        return results.reshape(*lead, self.size).astype(operands[0].dtype, copy=False)

    def at(self, points: Points, probing: bool = False) -> np.ndarray:
        """The results, (points, size). When `probing` for a slope, any exception gives NaN."""
        raise NotImplementedError


class _Values(Callback):
    """The user's function. It is given its traced arguments as a list."""

    def __init__(
        self, function: Callable[[Any], Any], box: BlackBox, tracers: Sequence[Array]
    ) -> None:
        known = _inputs.get({})
        self._function, self.vectorized = function, box.vectorized
        self._arguments = [known.get(id(x)) or _described(n, x) for n, x in enumerate(tracers)]
        # The widest range in a batch: of each output, and of each argument in a checked batch.
        self._range: Array = 0.0
        self._checked: Array = 0.0
        self.outputs = box.outputs or self._found_outputs()
        super().__init__(self.outputs.size, 0, box.vectorized)

    def _found_outputs(self) -> Outputs:
        """From a call at the estimates if those are known, and otherwise by broadcasting."""
        arguments = self._arguments
        if any(x.value is None or is_traced(x.value) for x in arguments):
            shape: Any = ()
            with contextlib.suppress(ValueError):  # The first call then asks for `returns`.
                shape = np.broadcast_shapes(*(x.shape for x in arguments))
            return Outputs("y", "array", shape, any(x.is_complex for x in arguments))
        # A sweep has many estimates, of which some may fail.
        rows, failures = [to_flat(x.value).reshape(-1, x.size) for x in arguments], []
        for share in np.linspace(0, 1, min(8, max(map(len, rows)))):
            point = {n: x[[round(share * (len(x) - 1))]] for n, x in enumerate(rows)}
            try:
                with np.errstate(all="ignore"), jax.core.eval_context():
                    return self._returned(point, slice(None) if self.vectorized else 0)[0]
            except ModelError as error:
                failures.append(error)
        raise failures[0]

    def _returned(self, points: Points, rows: int | slice) -> tuple[Outputs, list[Array]]:
        """The structure of one point's result, and the arrays for some rows of the points."""
        arguments = [_plain(x, points[n][rows]) for n, x in enumerate(self._arguments)]
        try:
            result = self._function(arguments)
        except Exception as error:
            hint = f"\n{_VECTORIZED}" if self.vectorized and not _is_domain_error(error) else ""
            raise ModelError(f"{raised(error)}\n  at {self._text(points, rows)}{hint}") from error
        outputs, arrays = structure_of(result)
        if not self.vectorized:
            return outputs, arrays
        if any(x.shape[:1] != points[0][rows].shape[:1] for x in arrays):
            raise ModelError(f"The black box lost its leading axis. {_VECTORIZED}")
        leaves = [dataclasses.replace(x, shape=x.shape[1:]) for x, _ in outputs.leaves()]
        return with_leaves(outputs, leaves), arrays

    def _text(self, points: Points, rows: int | slice) -> str:
        row = rows if isinstance(rows, int) else rows.start or 0
        return point_text(zip(self._arguments, (x[row] for x in points.values()), strict=True))

    def _flat(self, points: Points, rows: int | slice) -> np.ndarray:
        """The flat results at some rows, with those rows first if there are several."""
        found, arrays = self._returned(points, rows)
        pieces = [to_flat(np.asarray(x)) for x in arrays]
        if self.vectorized:
            pieces = [x.reshape(len(arrays[0]), -1) for x in pieces]
        flat = np.concatenate(pieces, axis=-1) if pieces[1:] else pieces[0]
        if found == self.outputs:
            return flat
        if sorted(found.names) == sorted(self.outputs.names):
            return flat[..., np.argsort(found.names)[np.argsort(np.argsort(self.outputs.names))]]
        # Python's (-1.0) ** 0.5 is complex, where JAX's is NaN.
        is_unreal = found.size > self.size and any(x.is_complex for x, _ in found.leaves())
        raise ModelError(
            f"The black box returned {listing(found.names, 4)} at {self._text(points, rows)}, "
            f"where {listing(self.outputs.names, 4)} was expected. It must always return the same "
            "structure. For a step within a model, give an example of that as returns=."
        ) from (ArithmeticError() if is_unreal else None)

    def at(self, points: Points, probing: bool = False) -> np.ndarray:
        results = np.full((len(points[0]), self.size), np.nan)
        failure = None
        if self.vectorized:
            failure = self._fill(results, points, 0, len(results), probing)
            self._require_independent_points(points, results, probing)
        else:
            with reporter(None, "Black box", "calls") as report:
                for row in range(len(results)):
                    latest = self._fill(results, points, row, row + 1, probing)
                    failure = failure or latest
                    report(row + 1, len(results))
        if failure and not probing:
            last_failure.set(failure)
        return results

    def _fill(
        self, results: np.ndarray, points: Points, start: int, stop: int, probing: bool
    ) -> str | None:
        """Return the first failure. A batch that fails is halved, down to the points that fail."""
        rows = slice(start, stop) if self.vectorized else start
        try:
            results[rows] = self._flat(points, rows)
            return None
        except ModelError as error:
            if stop - start == 1:
                if probing or _is_domain_error(error.__cause__):
                    return str(error)
                raise
            cause = error.__cause__ or error
        halves = itertools.pairwise((start, (start + stop) // 2, stop))
        first, second = (self._fill(results, points, *half, probing) for half in halves)
        if not (first or second):
            raise ModelError(f"{raised(cause)}\n{_VECTORIZED}") from cause
        return first or second

    def _require_independent_points(
        self, points: Points, results: np.ndarray, probing: bool
    ) -> None:
        """Check two results of a batch against single calls. Probes only if they span more."""
        sample = np.linspace(0, len(results) - 1, min(len(results), 256)).astype(int)
        moves = np.array([np.ptp(x[sample], axis=0).max() for x in points.values()])
        sample = sample[np.isfinite(results[sample]).all(axis=1)]
        if not (len(sample) and (moves > (2 * self._checked if probing else 0)).any()):
            return
        self._checked = np.fmax(self._checked, moves)
        self._range = np.maximum(self._range, np.ptp(results[sample], axis=0))
        for row in sample[[0, -1]].tolist():
            alone = self._flat(points, slice(row, row + 1))[0]
            allowed = _BATCH_TOLERANCE * self._range + 64 * EPSILON * abs(alone).max()
            if (differs := ~(abs(alone - results[row]) <= allowed)).any():
                place = int(differs.argmax())
                raise InputError(
                    f"At {self._text(points, row)}, the black box gives {alone[place]:.9g} alone "
                    f"but {results[row, place]:.9g} among other points. {_VECTORIZED}"
                )


def _described(number: int, tracer: Array) -> Entry:
    """An argument that is not one of the inputs itself."""
    plain_type = {"b": "bool", "i": "int", "u": "int"}.get(tracer.dtype.kind)
    is_complex = tracer.dtype.kind == "c"
    return Entry(None, f"argument {number + 1}", tracer.shape, is_complex, plain_type=plain_type)


def _plain(argument: Entry, flat: np.ndarray) -> Any:
    """As ordinary Python code expects it, in an array that the code may change."""
    if flat.shape == (1,) and not (argument.shape or argument.plain_type):
        return flat.item()
    x = from_flat(flat, argument.shape, argument.is_complex)
    if argument.plain_type and (x == (whole := x.astype(argument.plain_type))).all():
        # A count that all points share is still good for `range`.
        x = whole[0] if flat.shape[:-1] == x.shape != () and (x == x[0]).all() else whole
    return x.copy() if x.ndim else x.item()


def _is_domain_error(error: BaseException | None) -> bool:
    """Python raises an error where JAX gives NaN, as for `math.sqrt(-1)`."""
    return isinstance(error, ArithmeticError | ValueError)


class _Slopes(Callback):
    """The derivatives of another callback in some operands, flat from (results, elements)."""

    def __init__(self, parent: Callback, numbers: tuple[int, ...], elements: int) -> None:
        if parent.order == 2:
            raise ModelError(
                "Third derivatives of a black box would be mostly noise. Use monte_carlo in place "
                "of second_order."
            )
        require_dense(parent.size, elements, "The Jacobian of the black box", "Use monte_carlo.")
        super().__init__(parent.size * elements, parent.order + 1, parent.vectorized)
        self._parent, self._numbers = parent, numbers
        # A large Jacobian is applied in many passes, all at one point.
        self._at_one_point: dict[bytes, np.ndarray] = {}

    def at(self, points: Points, probing: bool = False) -> np.ndarray:
        at, count, start = functools.partial(self._parent.at, probing=True), len(points[0]), 0
        with quietly():
            centre = at(points)
            key = b"".join(x.tobytes() for x in (centre, *points.values())) if count == 1 else b""
            if (known := self._at_one_point.get(key)) is not None:
                return known
            slopes = np.empty((count, self._parent.size, self.size // self._parent.size))
            for number in self._numbers:
                for (point, element), changes in element_blocks(at, points, number, centre):
                    x, y = points[number][point, element], centre[point]
                    slopes[point, :, start + element] = searched_slopes(changes, x, y)
                start += points[number].shape[1]
        self._at_one_point = {key: slopes.reshape(1, -1)} if key else {}
        return slopes.reshape(count, -1)


def _result_type(*operands: Array, callback: Callback) -> Any:
    lead = np.broadcast_shapes(*(x.shape[:-1] for x in operands))
    return jax.core.ShapedArray((*lead, callback.size), operands[0].dtype)


def _batched(operands: Sequence[Array], axes: Sequence[int | None], *, callback: Callback) -> Any:
    pairs = zip(operands, axes, strict=True)
    aligned = (x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs)
    return BOX.bind(*aligned, callback=callback), 0


def _differentiated(operands: Sequence[Array], moves: Sequence[Any], *, callback: Callback) -> Any:
    y = BOX.bind(*operands, callback=callback)
    numbers = tuple(n for n, move in enumerate(moves) if not isinstance(move, ad.Zero))
    full = [jnp.broadcast_to(moves[n], (*y.shape[:-1], moves[n].shape[-1])) for n in numbers]
    move = jnp.concatenate(full, axis=-1)
    slopes = BOX.bind(*operands, callback=callback.derivative(numbers, move.shape[-1]))
    return y, jnp.einsum("...ij,...j->...i", slopes.reshape(*y.shape, -1), move)


def _called_back(*operands: Array, callback: Callback) -> Array:
    """For the user's own `jit`."""
    kind = _result_type(*operands, callback=callback)
    return jax.pure_callback(callback, jax.ShapeDtypeStruct(kind.shape, kind.dtype), *operands)


BOX = Primitive("black_box")
BOX.def_impl(lambda *operands, callback: jnp.asarray(callback(*operands)))
BOX.def_abstract_eval(_result_type)
batching.primitive_batchers[BOX] = _batched
ad.primitive_jvps[BOX] = _differentiated
mlir.register_lowering(BOX, mlir.lower_fun(_called_back, multiple_results=False), cacheable=False)
