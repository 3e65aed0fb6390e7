"""The model as it is prepared once for a public call, with units, periods and labels applied."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self, TypeVar

import jax
import numpy as np

from autounc._arrays import EPSILON, Array, constant, is_staging, is_traced, namespace, nonzero
from autounc._doubts import Doubt, DoubtKind, GatheredDoubts, WithheldDoubts, warn
from autounc._errors import ModelError, last_failure
from autounc._joint.joint import Joint, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.batching import at_points, value_at
from autounc._model.binding import Model
from autounc._model.boxes.black_box import BlackBox
from autounc._model.equations.implicit import near_the_estimates
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.routes import value_and_jacobian
from autounc._model.outputs import Outputs, flat_vector
from autounc._model.packing import Rows, with_short_sums_written_out
from autounc._model.program.lookups import checked_lookups
from autounc._model.program.periods import Period, flat_periods
from autounc._model.program.tracing import trace_as_written
from autounc._model.trace import Trace
from autounc._model.units.conversion import conversion, estimates_in_si, input_unit
from autounc._model.units.slips import with_implied_units
from autounc._model.units.with_units import ModelInSI
from autounc._precision import (
    SINGLE_EPSILON,
    has_float64,
    host_precision,
    is_single_host,
    is_unresolved,
)
from autounc._units.si import SIUnit

_Found = TypeVar("_Found")
# From the model's output arrays to others of the same shapes.
_Finish = Callable[[Sequence[Array]], Sequence[Array]]

_UNRESOLVED = (
    "is near the spacing of float32, in which the model runs. Work with the deviation from a "
    "nominal value, or call this outside jit within `with jax.enable_x64(True):`."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """A function from the inputs, flat and in their own units, to the flat outputs in theirs.

    A method may compile a kernel of its own from the `trace`.
    """

    model: Model
    joint: Joint
    trace: Trace
    # For each flat output, the period by which it is unwrapped, or 0.
    periods: np.ndarray | None = None
    # The warnings from preparing it, which results repeat.
    doubts: tuple[Doubt, ...] = ()
    # The user's function alone, on inputs in SI if it is to be converted. None if that is this one.
    written: Self | None = None
    # Values that replace the estimates, for inputs that are not moved and for roots to start from.
    centre: tuple[Array, ...] | None = None
    # The relative spacing of the numbers that the model computes with.
    epsilon: float = EPSILON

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

        `check=False` skips the check of indices and tables, where the estimates are placeholders.
        """
        last_failure.set(None)
        with GatheredDoubts() as doubts:
            if isinstance(model, ModelInSI):
                in_si = estimates_in_si(joint)
                trace = trace_as_written(model.written, in_si, varied)
                written = cls(model=model.written, joint=in_si, trace=trace)
                converted = conversion(model, trace, joint)
                for text in converted.doubts:
                    warn(text, DoubtKind.UNITS)
                units = {entry.name: input_unit(entry) for entry in joint.entries}
                program = written._between(units, converted.applied, joint, converted.outputs)
            else:
                trace = trace_as_written(model, joint, varied)
                # The coefficients of a sheet have units of their own.
                if not (isinstance(model, BlackBox) or hasattr(model, "coefficients")):
                    trace = with_implied_units(trace, joint)
                program = cls(model=model, joint=joint, trace=trace)
            if check:
                trace = checked_lookups(program.trace, joint.flat_values())
                program = dataclasses.replace(program, trace=trace)
            is_box = isinstance((program.written or program).model, BlackBox) and has_float64()
            if is_single_host() and not is_box:
                program = dataclasses.replace(program, epsilon=SINGLE_EPSILON)
                program._warn_of_unresolved_inputs()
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

    def widened(self, use: Callable[["Program"], _Found]) -> _Found:
        """Use the program in float64 if it is in float32 but does not depend on that."""
        if self.epsilon > EPSILON and has_float64():
            with contextlib.suppress(ModelError), host_precision(is_single=False), WithheldDoubts():
                varied = self.trace.positions
                return use(Program.of(self.model, self.joint, varied=varied, check=False))
        return use(self)

    def __reduce__(self) -> tuple[object, ...]:
        """A worker prepares the model for itself."""
        return _prepared_again, (self.model, self.joint, self.periods)

    @property
    def outputs(self) -> Outputs:
        return self.trace.outputs

    @property
    def is_concrete(self) -> bool:
        """False inside `jit`, `vmap` and `grad`."""
        return not (is_traced(self.joint, self.trace.constants) or is_staging())

    @property
    def is_pointwise(self) -> bool:
        """Whether it calls Python code once for each point, so that points are expensive."""
        return not all(box.vectorized for box in self.trace.boxes)

    @property
    def spare_calls(self) -> int:
        """How many further calls of the model a check of a Monte Carlo run may make."""
        return 64 if self.is_pointwise else 4096

    def warn_if_unresolved(self, magnitudes: Array, u: Array, where: str = "") -> bool:
        """For a model in float32, given how large the terms of each output are."""
        places = np.flatnonzero(is_unresolved(magnitudes, u))
        if is_warned := self.epsilon > EPSILON and bool(len(places)):
            text = f"The u of {self.outputs.first_of(places, where)} {_UNRESOLVED}"
            warn(self.outputs.doubt(text, DoubtKind.PRECISION, places))
        return is_warned

    def _warn_of_unresolved_inputs(self) -> None:
        """Monte Carlo's draws of such an input may all be equal. This also works inside `jit`."""
        for number in self.joint.uncertain:
            entry, u = self.joint.entries[number], entry_u(self.joint, number)
            if not is_traced(u, entry) and is_unresolved(abs(to_flat(entry.value)), u).any():
                warn(f"The u of {entry.name!r} {_UNRESOLVED}", DoubtKind.PRECISION, [entry.name])

    @functools.cached_property
    def value(self) -> Array:
        """The flat outputs at the estimates."""
        return value_at(self.trace, self._values)

    def at(self, points: Rows) -> np.ndarray:
        """The outputs, (points, outputs), given (points, elements) for the inputs that are moved.

        With none moved there is one point. Outside the model's domain an output is NaN.
        """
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
        if not isinstance(self.model, BlackBox) or self.written:
            return at_points(self.nearby, self._values)
        # The model is one box and nothing else, so tracing it for each batch would only cost time.
        (box,), values = self.trace.boxes, self._values
        return lambda moved: box(*(moved.get(n, x[None]) for n, x in enumerate(values)))

    def _between(
        self, units: Mapping[str, SIUnit], finish: _Finish, joint: Joint, outputs: Outputs
    ) -> Self:
        """This program, after some inputs are converted to SI and before a last step."""
        inner = self.trace

        def whole(*arguments: Array) -> Sequence[Array]:
            pairs = zip(inner.arguments, arguments, strict=True)
            given = (units[name].to_si(x) if name in units else x for name, x in pairs)
            return finish(jax.core.eval_jaxpr(inner.closed.jaxpr, inner.constants, *given))

        closed = jax.make_jaxpr(whole)(*inner.closed.in_avals)
        trace = Trace(closed, inner.arguments, inner.positions, outputs, tuple(closed.consts))
        return dataclasses.replace(self, trace=trace, joint=joint, written=self.written or self)


def _prepared_again(model: Model, joint: Joint, periods: np.ndarray | None) -> Program:
    with WithheldDoubts():
        program = Program.of(model, joint)
    return program if periods is None else program.unwrapped(periods)
