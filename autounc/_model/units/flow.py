"""Following units through a trace, for plain models and those in SI.

It records each step at which units matter, for `slips` to judge. After an operation that has no
rule here the unit is unknown, and a model in SI falls back on `dimensions`. A unit is a product of
the inputs' own texts, so a plain model needs no Pint here.
"""

import dataclasses
import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import is_traced
from autounc._model.jaxprs import (
    LOOPS,
    REARRANGEMENTS,
    Interpreter,
    any_among,
    equations_within,
    kind_of,
    live_equations,
    shape_of,
    with_nested,
)
from autounc._model.outputs import Powers
from autounc._units.si import Dimension, worth

# The operands whose elements make up the result.
_GATHERS = dict.fromkeys(["concatenate", "stack", "pad"], slice(None))
_GATHERS |= dict.fromkeys(["scatter", "scatter-add"], slice(0, 3, 2))
_GATHERS |= {"dynamic_update_slice": slice(2), "select_n": slice(1, None)}
_MOVES = {*REARRANGEMENTS, "convert_element_type", "dynamic_slice", "gather", "rev", "tile"}
_KEEPS_UNIT = {"abs", "conj", "cummax", "cummin", "cumsum", "fft", "imag", "neg", "real"}
_KEEPS_UNIT |= {"reduce_max", "reduce_min", "reduce_sum"}
_ROOTS = {"sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3, "square": 2.0}
_TESTS = {"atan2", "eq", "ge", "gt", "le", "le_to", "lt", "lt_to", "ne", "searchsorted"}
_OF_ANY_UNIT = {"argmax", "argmin", "is_finite", "sign"}
_OF_ANGLES = {"sin", "cos", "tan"}
_OF_NUMBERS = {"acos", "asin", "atan", "cosh", "erf", "exp", "expm1", "sinh", "tanh"}
# Functions that may be used on a dimension on purpose, or may hide it by being flat.
_ALSO_OF_NUMBERS = {"ceil", "erfc", "exp2", "floor", "log1p", "logistic", "round"}
# A bare number outside this range guards against 0 or infinity, or else is surely in SI.
GUARDS = (1e-8, 1e30)
_MOST_NUMBERS = 32
UNKNOWN_NUMBER = frozenset([math.nan])


class Act(enum.Enum):
    """What a model does with its terms, where units matter."""

    ADDS = "adds or subtracts"
    COMPARES = "compares"
    CHOOSES = "chooses between"
    TAKES_ANGLE = "takes an angle"
    TAKES_NUMBER = "takes a pure number"
    MULTIPLIES = "multiplies"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tracked:
    """What is known of one value in the model. A bare constant depends on no input."""

    # None if it is unknown.
    unit: Powers | None = None
    inputs: frozenset[str] = frozenset()
    # The sizes of the bare numbers that scale it, and of their products. NaN is one not known.
    numbers: frozenset[float] = frozenset()
    # Whether it fits any unit, as 0 and infinity do.
    is_free: bool = False
    # How many elements were summed into it. To divide by that is to average, and not to convert.
    count: int = 1
    # The inputs that are factors of it, each with its power.
    factors: Powers = ()
    # If it is a plain sum of inputs, the sign of each.
    terms: Powers = ()
    # Two of its elements whose units differ, if it is a vector that was just put together.
    unlike: tuple["Tracked", ...] = ()

    @property
    def dimension(self) -> Dimension | None:
        meaning = None if self.unit is None or self.is_free else worth(self.unit)
        return meaning.dimension if meaning else None

    @property
    def size(self) -> float:
        """That of a bare constant, or of its largest element."""
        return max((x for x in self.numbers if x == x), default=math.nan if self.numbers else 1.0)


_UNKNOWN_CONSTANT = Tracked(unit=(), numbers=UNKNOWN_NUMBER)


class Step(NamedTuple):
    act: Act
    name: str
    operands: tuple[Tracked, ...]
    # Whether only plain arithmetic leads to it, so that a clash in it is beyond doubt.
    is_direct: bool

    @property
    def inputs(self) -> frozenset[str]:
        return _inputs(self.operands)


class Flow(NamedTuple):
    """The steps that lead to some output, and what is known of each output array."""

    steps: list[Step]
    outputs: list[Tracked]
    # Whether it loops or calls out, and so may hold a solver with a tolerance of its own.
    iterates: bool
    has_pi: bool
    # Whether every unit on the way is known.
    is_complete: bool


def flow_of(jaxpr: Any, units: Mapping[str, str | None], *, in_si: bool) -> Flow:
    """`units` has each argument's, in order: None if it is unknown, and empty for a pure number."""
    arguments = [
        Tracked(
            unit=None if unit is None else ((unit, 1.0),) if unit else (),
            inputs=frozenset([name]),
            factors=((name, 1.0),),
            terms=((name, 1.0),),
        )
        for name, unit in units.items()
    ]
    tracker = _UnitTracker(in_si)
    outputs = tracker.run(jaxpr, arguments)
    within = equations_within(getattr(jaxpr, "jaxpr", jaxpr))
    iterates = any(x.primitive.name in LOOPS or _is_opaque(x) for x in within)
    is_complete = tracker.is_complete and not iterates
    return Flow(tracker.steps, outputs, iterates, tracker.has_pi, is_complete)


def is_multiple_of_pi(number: float) -> bool:
    """Such as 2π, π/180, 30/π and 4π², also where they are typed to four digits."""
    number = abs(number)
    if not 1e-4 < number < 1e4 or float(f"{number:.3g}") == number:
        return False
    shares = [number / math.pi**power for power in (1, -1, 2, -2)]
    return any(0.5 < x < 400 and abs(x / round(x) - 1) < 2e-4 for y in shares for x in (y, 1 / y))


def _is_opaque(equation: Any) -> bool:
    """A `while` is a search, whose start and tolerance are rightly bare numbers."""
    return equation.primitive.name in ("while", "ffi_call") or "callback" in equation.primitive.name


def _leads_to_outputs(equation: Any, needed: set[int]) -> bool:
    """The search ends at a solver, whose operands may only give it its start."""
    return any_among(equation.outvars, needed) and not any(map(_is_opaque, with_nested(equation)))


def _inputs(values: Iterable[Tracked]) -> frozenset[str]:
    return frozenset[str]().union(*(x.inputs for x in values))


class _UnitTracker(Interpreter[Tracked]):
    def __init__(self, in_si: bool) -> None:
        self.steps: list[Step] = []
        self.has_pi, self.is_complete = False, True
        self._in_si, self._is_direct = in_si, True
        # The equations whose steps are recorded.
        self._live: set[int] = set()

    def run(self, closed: Any, arguments: Sequence[Tracked]) -> list[Tracked]:
        jaxpr = getattr(closed, "jaxpr", closed)
        self._live.update(map(id, live_equations(jaxpr, jaxpr.outvars, _leads_to_outputs)))
        return super().run(closed, arguments)

    def constant(self, atom: Any, array: Any) -> Tracked:
        if array is None or is_traced(array) or kind_of(atom) not in "biufc":
            return _UNKNOWN_CONSTANT
        values = np.asarray(array) * 1.0
        sizes = abs(values[np.isfinite(values)])
        size = float(sizes.max(initial=0.0))
        self.has_pi |= is_multiple_of_pi(size) and not values.shape
        # Factors of −1 and i do not count as constants. A 1 does, since it stands for a quantity.
        numbers = frozenset([] if size == 1 and (values != 1).all() else [size])
        unknown = UNKNOWN_NUMBER if (sizes != size).any() else frozenset()
        return Tracked(unit=(), numbers=numbers | unknown, is_free=size == 0)

    def join(self, first: Tracked, second: Tracked) -> Tracked:
        either = dataclasses.replace(self._either([first, second]), unlike=())
        is_same = first.is_free or first.numbers == second.numbers
        return either if is_same else dataclasses.replace(either, numbers=UNKNOWN_NUMBER)

    def apply(self, equation: Any, operands: list[Tracked]) -> list[Tracked]:
        before, name = len(self.steps), equation.primitive.name
        self._is_direct &= name not in ("cond", "scan")
        results: list[Tracked] | None = None
        if name == "jit" and equation.params["name"] == "hypot" and len(operands) == 2:
            # Its own constants guard against overflow, and are none of the model's.
            results = [dataclasses.replace(self._in_one_unit("add", *operands), terms=())]
        elif not _is_opaque(equation):
            results = self.enter(equation, operands)
        if equation.params.get("name") == "_linspace":  # Its number of steps converts nothing.
            del self.steps[before:]
            results = [self._either(operands)] * len(equation.outvars)
        if name == "sort":
            results = [self._either([x], _inputs(operands)) for x in operands]
        results = results or [self._result(equation, operands)] * len(equation.outvars)
        if id(equation) not in self._live:
            del self.steps[before:]
        self.is_complete &= all(x.unit is not None for x in results)
        return results

    def _record(self, act: Act, name: str, *operands: Tracked) -> None:
        if _inputs(operands):
            self.steps.append(Step(act, name, operands, self._is_direct))

    def _alike(self, first: Powers, second: Powers) -> bool:
        if set(first) == set(second):
            return True
        return self._in_si and Tracked(unit=first).dimension == Tracked(unit=second).dimension

    def _result(self, equation: Any, operands: list[Tracked]) -> Tracked:
        name, inputs = equation.primitive.name, _inputs(operands)
        if not operands or not equation.outvars:
            return _UNKNOWN_CONSTANT
        first, last, kind = operands[0], operands[-1], kind_of(equation.outvars[0])
        if name == "convert_element_type" and kind in "iu" and kind_of(equation.invars[0]) == "f":
            name = "floor"
        if name in _GATHERS:
            cases = operands[_GATHERS[name]]
            if name == "select_n" and first.inputs:
                self._is_direct = False
                self._record(Act.CHOOSES, name, cases[0], cases[-1])
                # A bare number stands in for the quantity, as in where(x > 0, x, 1).
                self.is_complete &= all(x.inputs or x.is_free for x in cases)
                cases = [x for x in cases if x.inputs] or cases
            return self._either(cases, inputs)
        if first.unlike and name.startswith("reduce_") and not shape_of(equation.outvars[0]):
            self._record(Act.ADDS if name == "reduce_sum" else Act.COMPARES, name, *first.unlike)
        first = dataclasses.replace(first, unlike=()) if first.unlike else first
        if name in _MOVES:
            return first if inputs == first.inputs else self._either([first], inputs)
        if name in _KEEPS_UNIT:
            terms = _product((first.terms, -1)) if name == "neg" else ()
            return dataclasses.replace(first, terms=terms, count=_summed(equation) or first.count)
        if name == "div" and first.count > 1 and not last.inputs and last.size == first.count:
            self._is_direct = False
            return dataclasses.replace(first, count=1)
        if name in ("mul", "dot_general", "div"):
            result = _multiplied((first, 1), (last, -1 if name == "div" else 1))
            self._record(Act.MULTIPLIES, name, result)
            return dataclasses.replace(result, count=_summed(equation) or first.count * last.count)
        if name in _ROOTS or name == "integer_pow":
            return _multiplied((first, _ROOTS.get(name) or equation.params["y"]))
        power = getattr(equation.invars[-1], "val", None) if name == "pow" else None
        if power is not None and not np.shape(power) and np.isrealobj(power):
            return _multiplied((first, float(power)))
        if name in _TESTS or name in ("add", "add_any", "sub", "complex", "max", "min", "rem"):
            return self._in_one_unit(name, first, last)
        if name in _OF_ANGLES | _OF_NUMBERS:
            is_angle = name in _OF_ANGLES or (name == "exp" and kind == "c")
            self._record(Act.TAKES_ANGLE if is_angle else Act.TAKES_NUMBER, name, first)
            return Tracked(unit=(), inputs=inputs) if inputs else _UNKNOWN_CONSTANT
        self._is_direct &= not inputs
        if name in _ALSO_OF_NUMBERS or name == "pow":
            self._record(Act.TAKES_NUMBER, name, last)
        is_pure = all(x.unit is not None and self._alike(x.unit, ()) for x in operands)
        unit = () if is_pure or name in _OF_ANY_UNIT else None
        return Tracked(unit=unit, inputs=inputs, numbers=UNKNOWN_NUMBER)

    def _either(self, cases: Sequence[Tracked], inputs: frozenset[str] = frozenset()) -> Tracked:
        """A value whose elements come from some others, which may differ in their units."""
        inputs, bound = inputs | _inputs(cases), [x for x in cases if not x.is_free]
        self._is_direct &= not inputs
        if not bound:
            return Tracked(unit=(), inputs=inputs, is_free=True)
        unit, numbers = bound[0].unit, frozenset[float]().union(*(x.numbers for x in bound))
        odd = [x for x in bound if unit is None or x.unit is None or not self._alike(unit, x.unit)]
        if odd:
            unlike = (bound[0], odd[0]) if unit and bound[0].inputs and odd[0].inputs else ()
            return Tracked(inputs=inputs, numbers=numbers, unlike=unlike)
        unknown = frozenset() if all(x.inputs for x in bound) else UNKNOWN_NUMBER
        return Tracked(unit=unit, inputs=inputs, numbers=numbers | unknown)

    def _in_one_unit(self, name: str, a: Tracked, b: Tracked) -> Tracked:
        """The result of an operation whose operands must have one unit."""
        inputs, adds = a.inputs | b.inputs, name in ("add", "add_any", "sub", "complex")
        b = dataclasses.replace(b, terms=_product((b.terms, -1 if name == "sub" else 1)))
        self._is_direct &= name not in ("eq", "ne", "le_to", "lt_to", "rem", "searchsorted")
        self._record(Act.ADDS if adds else Act.COMPARES, name, a, b)
        if name in _TESTS or not inputs:
            numbers = frozenset() if name == "atan2" and inputs else UNKNOWN_NUMBER
            return Tracked(unit=(), inputs=inputs, numbers=numbers)
        if a.is_free or b.is_free:
            return dataclasses.replace(b if a.is_free else a, inputs=inputs)
        own, other = (a, b) if a.inputs else (b, a)
        unit, numbers = own.unit, own.numbers | other.numbers
        if unit is None or other.unit is None:
            return Tracked(inputs=inputs, numbers=numbers)
        if self._in_si and not self._alike(unit, other.unit):
            self.is_complete = False
            unit = unit if not adds or is_guard(other) else None
        if not other.inputs and adds and other.size == 1:
            # In 1 + x, whatever scales x has made a pure number of it.
            unit = unit and (() if own.numbers or unit[1:] else unit)
            return Tracked(unit=unit, inputs=inputs, numbers=frozenset([1.0]))
        if not other.inputs:
            return Tracked(unit=unit, inputs=inputs, numbers=own.numbers | {1.0})
        if a.numbers != b.numbers and not self._alike(own.unit or (), other.unit):
            numbers |= UNKNOWN_NUMBER
        terms = _product((a.terms, 1), (b.terms, 1)) if adds else ()
        return Tracked(unit=unit, inputs=inputs, numbers=numbers, terms=terms)


def is_guard(value: Tracked) -> bool:
    return not value.inputs and (value.size <= GUARDS[0] or value.size >= GUARDS[1])


def _summed(equation: Any) -> int:
    """How many elements an operation adds up; 0 if it is no sum."""
    name, shape, options = equation.primitive.name, shape_of(equation.invars[0]), equation.params
    if name == "fft":
        return math.prod(options["fft_lengths"])
    axes = options["dimension_numbers"][0][0] if name == "dot_general" else options.get("axes")
    return math.prod(shape[n] for n in axes) if name in ("dot_general", "reduce_sum") else 0


def _product(*parts: tuple[Powers, float]) -> Powers:
    total: dict[str, float] = {}
    for powers, exponent in parts:
        for name, power in powers:
            total[name] = total.get(name, 0.0) + power * exponent
    return tuple((name, power) for name, power in total.items() if abs(power) > 1e-9)


def products(first: frozenset[float], second: frozenset[float], power: float) -> frozenset[float]:
    """The numbers that scale a product of two values, of which the second has a power."""
    with np.errstate(all="ignore"):
        raised = {float(np.float64(x) ** power) for x in second}
    every = {*first, *raised, *(x * y for x in first for y in raised)}
    known = frozenset(x for x in (every if len(every) <= _MOST_NUMBERS else raised) if x == x)
    return known if len(known) == len(every) else known | UNKNOWN_NUMBER


def _multiplied(*parts: tuple[Tracked, float]) -> Tracked:
    units = [(x.unit, power) for x, power in parts if x.unit is not None]
    numbers = frozenset[float]()
    for x, power in parts:
        is_array = not x.inputs and x.numbers >= UNKNOWN_NUMBER
        numbers = products(numbers, UNKNOWN_NUMBER if is_array else x.numbers, power)
    if numbers and not any(x.inputs or x.is_free for x, _ in parts):
        with np.errstate(all="ignore"):
            size = float(np.prod([np.float64(x.size) ** power for x, power in parts]))
        numbers = UNKNOWN_NUMBER if numbers >= UNKNOWN_NUMBER else frozenset([size])
    return Tracked(
        unit=_product(*units) if len(units) == len(parts) else None,
        inputs=_inputs(x for x, _ in parts),
        numbers=numbers,
        is_free=any(x.is_free and power for x, power in parts),
        factors=_product(*((x.factors, power) for x, power in parts)),
    )
