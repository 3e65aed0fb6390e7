"""Following units through a trace, for as far as they are certain.

Only sums, products and a few functions are followed. After any other step the unit is unknown, and
nothing more is said. A unit is a product of the inputs' own texts, so Pint is not needed here.
"""

import dataclasses
import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal

from autounc._model.jaxprs import (
    LOOPS,
    Interpreter,
    any_among,
    called,
    equations_within,
    kind_of,
    live_equations,
    with_nested,
)
from autounc._model.outputs import Powers

_KEEPS_VALUES = {
    *("broadcast_in_dim", "convert_element_type", "copy", "reshape", "rev", "squeeze"),
    *("dynamic_slice", "gather", "slice", "split", "transpose"),
}
_KEEPS_UNIT = {"abs", "conj", "cumsum", "imag", "real", "reduce_max", "reduce_min", "reduce_sum"}
_ROOTS = {"sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3, "square": 2.0}
_COMPARES = frozenset(["atan2", "complex", "ge", "gt", "le", "lt", "max", "min"])
_OF_ANGLES = frozenset({"sin", "cos", "tan"})
_OF_NUMBERS = frozenset(["acos", "asin", "atan", "cosh", "erf", "exp", "expm1", "sinh", "tanh"])


class Act(enum.Enum):
    """What a model does with its terms, where units matter."""

    ADDS = "adds or subtracts"
    COMPARES = "compares"
    TAKES_ANGLE = "takes an angle"
    TAKES_NUMBER = "takes a pure number"
    MULTIPLIES = "multiplies"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tracked:
    """What is known of one value in the model."""

    # None if it is unknown.
    unit: Powers | None = None
    # The inputs that it depends on.
    inputs: frozenset[str] = frozenset()
    # The bare number that it was multiplied by; NaN where that is an array, or is not one number.
    number: float = 1.0
    # The inputs that are factors of it, each with its power.
    factors: Powers = ()
    # If it is a plain sum of inputs, the sign of each.
    terms: Powers = ()


class Step(NamedTuple):
    act: Act
    name: str
    operands: tuple[Tracked, ...]


class Flow(NamedTuple):
    """The steps that lead to some output, and what is known of each output array."""

    steps: list[Step]
    outputs: list[Tracked]
    # Whether it loops or calls out, and so may hold a solver with a tolerance of its own.
    iterates: bool
    has_pi: bool


def product(*parts: tuple[Powers, float]) -> Powers:
    total: dict[str, float] = {}
    for powers, exponent in parts:
        for name, power in powers:
            total[name] = total.get(name, 0.0) + power * exponent
    return tuple((name, power) for name, power in total.items() if abs(power) > 1e-9)


def flow_of(jaxpr: Any, units: Mapping[str, str | None]) -> Flow:
    """`units` has each argument's, in order: None if it is unknown, and empty for a pure number."""
    arguments = [
        Tracked(
            unit=None if unit is None else ((unit, 1.0),) * bool(unit),
            inputs=frozenset([name]),
            factors=((name, 1.0),),
            terms=((name, 1.0),),
        )
        for name, unit in units.items()
    ]
    tracker = _UnitTracker()
    outputs = tracker.run(jaxpr, arguments)
    iterates = any(map(_is_loop, equations_within(jaxpr)))
    return Flow(tracker.steps, outputs, iterates, tracker.has_pi)


def is_multiple_of_pi(number: float) -> bool:
    """Such as 2π, π/180, 30/π and 4π², also where they are typed to four digits."""
    number = abs(number)
    if not 1e-4 < number < 1e4 or float(f"{number:.3g}") == number:
        return False
    shares = [number / math.pi**power for power in (1, -1, 2, -2)]
    return any(0.5 < x < 400 and abs(x / round(x) - 1) < 2e-4 for y in shares for x in (y, 1 / y))


def _is_loop(equation: Any) -> bool:
    name = equation.primitive.name
    return name in LOOPS or name == "ffi_call" or "callback" in name


def _holds_loop(equation: Any) -> bool:
    return any(map(_is_loop, with_nested(equation)))


def _leads_to_outputs(equation: Any, needed: set[int]) -> bool:
    """The search ends at a loop, whose operands may only give a solver its start."""
    return any_among(equation.outvars, needed) and not _holds_loop(equation)


_UNKNOWN_CONSTANT = Tracked(unit=(), number=math.nan)


class _UnitTracker(Interpreter[Tracked]):
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.has_pi = False
        # Newer versions of JAX multiply by the two parts of a complex constant in turn.
        self._parts: set[int] = set()
        # The equations whose steps are recorded.
        self._live: set[int] = set()

    def run(self, closed: Any, arguments: Sequence[Tracked]) -> list[Tracked]:
        jaxpr = getattr(closed, "jaxpr", closed)
        self._live.update(map(id, live_equations(jaxpr, jaxpr.outvars, _leads_to_outputs)))
        return super().run(closed, arguments)

    def constant(self, atom: Any, array: Any) -> Tracked:
        if not isinstance(atom, Literal) or np.shape(array) or kind_of(atom) not in "biufc":
            return _UNKNOWN_CONSTANT
        value = np.asarray(array)
        number = float(abs(value) if value.dtype.kind == "c" else value)
        self.has_pi |= is_multiple_of_pi(number)
        return Tracked(unit=(), number=number)

    def apply(self, equation: Any, operands: list[Tracked]) -> list[Tracked]:
        before = len(self.steps)
        if (body := called(equation)) and not _holds_loop(equation):
            results = self.run(body, operands)
        else:
            results = [self._result(equation, operands)] * len(equation.outvars)
        if id(equation) not in self._live:
            del self.steps[before:]
        return results

    def _result(self, equation: Any, operands: list[Tracked]) -> Tracked:
        name = equation.primitive.name
        inputs = frozenset[str]().union(*(x.inputs for x in operands))
        if name in ("real", "imag") and isinstance(equation.invars[0], Literal):
            self._parts.add(id(equation.outvars[0]))
            return operands[0]
        if name in _KEEPS_VALUES and not any(x.inputs for x in operands[1:]):
            return operands[0]
        if not inputs:
            return _UNKNOWN_CONSTANT
        first = operands[0]
        if name == "neg":
            return dataclasses.replace(first, terms=product((first.terms, -1)))
        if name in _KEEPS_UNIT:
            return dataclasses.replace(first, terms=())
        if name in ("mul", "dot_general", "div"):
            found = _multiplied((first, 1), (operands[1], -1 if name == "div" else 1))
            bare = [x for x in operands[name == "div" :] if not x.inputs]
            is_part = any_among(equation.invars, self._parts)
            is_complex = is_part or kind_of(equation.outvars[0]) == "c"
            if bare and bare[0].number == 1 and not is_complex:
                # Nobody multiplies by 1 unless it is a quantity, or the start of an iteration.
                found = dataclasses.replace(found, number=math.nan)
            self.steps.append(Step(Act.MULTIPLIES, name, (found,)))
            return found
        if name in _ROOTS or name == "integer_pow":
            return _multiplied((first, _ROOTS.get(name) or equation.params["y"]))
        if name == "pow" and not operands[1].inputs and math.isfinite(operands[1].number):
            return _multiplied((first, operands[1].number))
        if name in ("add", "add_any", "sub") or name in _COMPARES:
            return self._in_one_unit(name, first, operands[1])
        if name in _OF_ANGLES or name in _OF_NUMBERS:
            is_phase = name == "exp" and kind_of(equation.outvars[0]) == "c"
            act = Act.TAKES_ANGLE if name in _OF_ANGLES or is_phase else Act.TAKES_NUMBER
            self.steps.append(Step(act, name, (first,)))
            return Tracked(unit=(), inputs=inputs)
        return Tracked(inputs=inputs)

    def _in_one_unit(self, name: str, a: Tracked, b: Tracked) -> Tracked:
        """The result of an operation whose operands must have one unit. A bare 0 has every unit."""
        inputs, act = a.inputs | b.inputs, Act.COMPARES if name in _COMPARES else Act.ADDS
        b = dataclasses.replace(b, terms=product((b.terms, -1 if name == "sub" else 1)))
        if not (a.inputs and b.inputs):
            own, bare = (a, b) if a.inputs else (b, a)
            keeps = bare.number == 0 and (act is Act.ADDS or name in ("max", "min", "complex"))
            return own if keeps else Tracked(inputs=inputs)
        self.steps.append(Step(act, name, (a, b)))
        if name == "atan2":
            return Tracked(unit=(), inputs=inputs)
        if a.unit is None or b.unit is None or name in ("ge", "gt", "le", "lt"):
            return Tracked(inputs=inputs)
        return Tracked(
            unit=a.unit,
            inputs=inputs,
            number=a.number if abs(a.number) == abs(b.number) else math.nan,
            terms=product((a.terms, 1), (b.terms, 1)) if act is Act.ADDS else (),
        )


def _multiplied(*parts: tuple[Tracked, float]) -> Tracked:
    units = [(x.unit, power) for x, power in parts if x.unit is not None]
    with np.errstate(all="ignore"):
        number = float(np.prod([np.float64(abs(x.number)) ** power for x, power in parts]))
    return Tracked(
        unit=product(*units) if len(units) == len(parts) else None,
        inputs=frozenset[str]().union(*(x.inputs for x, _ in parts)),
        number=number,
        factors=product(*((x.factors, power) for x, power in parts)),
    )
