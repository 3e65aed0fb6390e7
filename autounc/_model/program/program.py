"""The model as it is prepared once for a public call, with units, periods and labels applied."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np

from autounc._arrays import Array, constant, is_staging, is_traced, namespace, nonzero
from autounc._doubts import Doubt, DoubtKind, GatheredDoubts, WithheldDoubts, quietly, warn
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Joint, from_flat
from autounc._model.binding import Model, bind, explained, plain_value
from autounc._model.equations.implicit import near_the_estimates
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.routes import value_and_jacobian
from autounc._model.outputs import Outputs, flat_vector, structure_of, with_distinct_names
from autounc._model.packing import Rows, with_short_sums_written_out
from autounc._model.points import at_points, value_at
from autounc._model.program.labelled_axes import with_labels_by_trial
from autounc._model.program.lookups import checked_lookups
from autounc._model.program.periods import Period, flat_periods
from autounc._model.program.tracing import trace_as_written
from autounc._model.trace import Trace
from autounc._model.units.conversion import Conversion, conversion, estimates_in_si, input_unit
from autounc._model.units.traced import traced_conversion, with_slips_told
from autounc._model.units.with_units import ModelInSI
from autounc._units.si import PURE, SIUnit

# From the model's output arrays to others of the same shapes.
_Finish = Callable[[Sequence[Array]], Sequence[Array]]


def prepare(
    model: Model, joint: Joint, *, period: Period | None = None, black_box: bool = False
) -> "Program":
    """For a method that takes either kind of model."""
    return (BlackBox if black_box else TracedProgram).of(model, joint, period=period)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Program(ABC):
    """A function from the inputs, flat and in their own units, to the flat outputs in theirs."""

    # How many further calls of the model a check of a Monte Carlo run may make.
    spare_calls: ClassVar[int]
    is_thread_safe: ClassVar[bool]

    model: Model
    joint: Joint
    outputs: Outputs
    # For each flat output, the period by which it is unwrapped, or 0.
    periods: np.ndarray | None = None
    # What preparing it gave cause to doubt, for results to repeat.
    doubts: tuple[Doubt, ...] = ()
    # The user's function alone, on inputs in SI if it is to be converted. None if that is this one.
    written: Self | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        joint: Joint,
        *,
        period: Period | None = None,
        varied: Collection[int] = (),
        check: bool = True,
    ) -> Self:
        """`varied` are exact inputs that the caller will move, which must stay arguments.

        Indices and tables are not checked if the estimates are mere stand-ins: `check=False`.
        """
        with GatheredDoubts() as doubts:
            if isinstance(model, ModelInSI):
                written = cls._as_written(model.written, estimates_in_si(joint), varied)
                converted = written._conversion(model, joint)
                for text in converted.doubts:
                    warn(text, DoubtKind.UNITS)
                units = {entry.name: input_unit(entry) for entry in joint.entries}
                program = written._between(units, converted.applied, joint, converted.outputs)
            else:
                program = cls._as_written(model, joint, varied)._with_slips_told()
            if check and isinstance(program, TracedProgram):
                trace = checked_lookups(program.trace, joint.flat_values())
                program = dataclasses.replace(program, trace=trace)
        program = dataclasses.replace(program, model=model, doubts=tuple(doubts))
        if period is None:
            return program
        return program.unwrapped(flat_periods(program.outputs, period))

    def unwrapped(self, periods: np.ndarray) -> Self:
        """With each output that has a period moved to within half of that from its estimate."""
        centre = constant(self.value)

        def unwrap(arrays: Sequence[Array]) -> list[Array]:
            y = flat_vector(arrays)
            y = y - periods * namespace(y, centre).round((y - centre) / nonzero(periods))
            return [leaf.build(y[at : at + leaf.size]) for leaf, at in self.outputs.leaves()]

        program = self._between({}, unwrap, self.joint, self.outputs)
        merged = periods if self.periods is None else np.where(periods > 0, periods, self.periods)
        return dataclasses.replace(program, periods=merged)

    def __reduce__(self) -> Any:
        """A worker prepares the model for itself."""
        return _prepared_again, (type(self), self.model, self.joint, self.periods)

    @property
    def is_concrete(self) -> bool:
        """False inside `jit`, `vmap` and `grad`."""
        return True

    @property
    @abstractmethod
    def value(self) -> Array:
        """The flat outputs at the estimates."""

    @abstractmethod
    def at(self, points: Rows) -> np.ndarray:
        """The outputs, (points, outputs), given (points, elements) for the inputs that are moved.

        With none moved there is one point. Outside the model's domain an output is NaN.
        """

    @classmethod
    @abstractmethod
    def _as_written(cls, model: Model, joint: Joint, varied: Collection[int]) -> Self: ...

    @abstractmethod
    def _conversion(self, model: ModelInSI, joint: Joint) -> Conversion: ...

    @abstractmethod
    def _between(
        self, units: Mapping[str, SIUnit], finish: _Finish, joint: Joint, outputs: Outputs
    ) -> Self:
        """This program, after some inputs are converted to SI and before a last step."""

    def _with_slips_told(self) -> Self:
        return self


def _prepared_again(kind: type[Program], model: Model, joint: Joint, periods: Any) -> Program:
    with WithheldDoubts():
        program = kind.of(model, joint)
    return program if periods is None else program.unwrapped(periods)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TracedProgram(Program):
    """A JAX function. A method may compile a kernel of its own from the `trace`."""

    spare_calls, is_thread_safe = 4096, True

    trace: Trace
    # Where the model's searches start from, and what inputs that are not moved stay at.
    centre: tuple[Array, ...] | None = None

    @property
    def is_concrete(self) -> bool:
        return not (is_traced(self.joint, self.trace.constants) or is_staging())

    @functools.cached_property
    def value(self) -> Array:
        return value_at(self.trace, self._values)

    def at(self, points: Rows) -> np.ndarray:
        return self._at(points)

    def jacobian(self) -> tuple[Array, Jacobian]:
        """The flat outputs at the estimates, and T there."""
        return value_and_jacobian(self._quick, self.joint)

    @functools.cached_property
    def nearby(self) -> Trace:
        """The trace as it is best run at many points around the estimates."""
        return near_the_estimates(self._quick, self._values)

    @functools.cached_property
    def _quick(self) -> Trace:
        return with_short_sums_written_out(self.trace)

    @functools.cached_property
    def _values(self) -> tuple[Array, ...]:
        return self.centre or self.joint.flat_values()

    @functools.cached_property
    def _at(self) -> Callable[[Rows], np.ndarray]:
        return at_points(self.nearby, self._values)

    @classmethod
    def _as_written(cls, model: Model, joint: Joint, varied: Collection[int]) -> Self:
        trace = trace_as_written(model, joint, varied)
        return cls(model=model, joint=joint, outputs=trace.outputs, trace=trace)

    def _with_slips_told(self) -> Self:
        if hasattr(self.model, "coefficients"):  # Those of a sheet have units of their own.
            return self
        trace = with_slips_told(self.trace, self.joint)
        return dataclasses.replace(self, trace=trace, outputs=trace.outputs)

    def _conversion(self, model: ModelInSI, joint: Joint) -> Conversion:
        return traced_conversion(model, self.trace, joint)

    def _between(
        self, units: Mapping[str, SIUnit], finish: _Finish, joint: Joint, outputs: Outputs
    ) -> Self:
        inner = self.trace

        def whole(*arguments: Array) -> Sequence[Array]:
            given = _in_si(dict(zip(inner.arguments, arguments, strict=True)), units)
            return finish(jax.core.eval_jaxpr(inner.closed.jaxpr, inner.constants, *given.values()))

        closed = jax.make_jaxpr(whole)(*inner.closed.in_avals)
        trace = Trace(closed, inner.arguments, inner.positions, outputs, tuple(closed.consts))
        written = self.written or self
        return dataclasses.replace(self, trace=trace, joint=joint, outputs=outputs, written=written)


def _in_si(values: Mapping[str, Any], units: Mapping[str, SIUnit]) -> dict[str, Any]:
    return {name: units[name].to_si(x) if name in units else x for name, x in values.items()}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BlackBox(Program):
    """Any Python callable, which is called once for each point with plain numbers."""

    spare_calls, is_thread_safe = 64, False

    # From a value for each input to the output arrays.
    call: Callable[[Mapping[str, Any]], Sequence[Array]]
    estimates: np.ndarray

    @property
    def value(self) -> Array:
        return self.estimates

    def at(self, points: Rows) -> np.ndarray:
        outputs = np.empty((max(map(len, points.values()), default=1), self.outputs.size))
        with np.errstate(all="ignore"):  # The caller counts the points that are not finite.
            for row in range(len(outputs)):
                try:
                    outputs[row] = self.at_point({n: x[row] for n, x in points.items()})
                except ModelError as error:
                    # Python raises an error where JAX gives NaN, as for `math.sqrt(-1)`.
                    if not isinstance(error.__cause__, ArithmeticError | ValueError):
                        raise
                    outputs[row] = np.nan
        return outputs

    def at_point(self, point: Rows) -> np.ndarray:
        """The flat outputs where some inputs have other flat values. Any failure is an error."""
        return flat_vector(list(map(np.asarray, self.call(_plain_values(self.joint, point)))))

    @classmethod
    def _as_written(cls, model: Model, joint: Joint, varied: Collection[int]) -> Self:
        if is_traced(joint):
            raise InputError("A model that is not traced cannot run inside jit, vmap or grad.")
        bound = bind(model, joint)

        def returned(values: Mapping[str, Any]) -> tuple[Outputs, list[Array]]:
            try:
                result = bound(values)
            except Exception as error:
                raise explained(error) from error
            return structure_of(result)

        def call(values: Mapping[str, Any]) -> list[Array]:
            structure, arrays = returned(values)
            if structure == outputs:
                return arrays
            # Python's (-1.0) ** 0.5 is complex, where JAX's is NaN.
            has_complex = any(leaf.is_complex for leaf, _ in structure.leaves())
            raise ModelError(
                f"The model returned {structure.names[:8]} at one point and {outputs.names[:8]} at "
                "another. It must always return the same structure."
            ) from (ArithmeticError() if has_complex and structure.size > outputs.size else None)

        outputs, arrays = returned(_plain_values(joint, {}))
        estimates = flat_vector(list(map(np.asarray, arrays)))
        named = with_distinct_names(with_labels_by_trial(outputs, call, joint))
        return cls(model=model, joint=joint, outputs=named, call=call, estimates=estimates)

    def _conversion(self, model: ModelInSI, joint: Joint) -> Conversion:
        def probed(point: Mapping[int, Array]) -> np.ndarray:
            """Far from the estimates a model may refuse or complain, which is not its fault."""
            try:
                with quietly(), WithheldDoubts():
                    return self.at_point(dict(point))
            except ModelError:
                return np.full(self.outputs.size, np.nan)

        # A count or a switch must reach the model as it was given.
        entries = enumerate(joint.entries)
        movable = [n for n, x in entries if not x.plain_type or input_unit(x).dimension != PURE]
        return conversion(model, joint, self.outputs, at=probed, movable=movable)

    def _between(
        self, units: Mapping[str, SIUnit], finish: _Finish, joint: Joint, outputs: Outputs
    ) -> Self:
        def call(values: Mapping[str, Any]) -> Sequence[Array]:
            arrays = list(map(np.asarray, self.call(_in_si(values, units))))
            with np.errstate(divide="ignore", invalid="ignore"):
                return finish(arrays)

        program = dataclasses.replace(self, call=call, joint=joint, outputs=outputs)
        return dataclasses.replace(program, estimates=program.at_point({}))


def _plain_values(joint: Joint, point: Rows) -> dict[str, Any]:
    """Each input as ordinary Python code expects it, in an array that the model may change."""
    values = {}
    for number, entry in enumerate(joint.entries):
        if number in point:
            x = from_flat(point[number], entry.shape, entry.is_complex)
            values[entry.name] = x.copy() if entry.shape else x.item()
        else:
            values[entry.name] = plain_value(entry)
    return values
