"""Runs a jaxpr on arrays of formulas.

A value is either an array of numbers, which does not depend on the inputs and which JAX computes,
or a NumPy array of dtype object that holds a formula in each element. Loops are unrolled, and
branches become cases.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
from jax.extend.core import Literal

from autounc._model.jaxprs import (
    CUSTOM_RULES,
    LOOPS,
    REARRANGEMENTS,
    any_among,
    called,
    kind_of,
    live_equations,
    loop_of,
)
from autounc._symbolic.expression.algebra import truth
from autounc._symbolic.expression.nodes import (
    TOO_LARGE,
    Allowance,
    Node,
    NoFormula,
    missing,
    rational,
)
from autounc._symbolic.from_jax import arrays
from autounc._symbolic.from_jax.arrays import each
from autounc._symbolic.from_jax.constants import constant, is_short
from autounc._symbolic.from_jax.idioms import (
    LIBRARY_FUNCTIONS,
    extrapolates,
    interpolated,
    library_name,
)
from autounc._symbolic.from_jax.local_names import LocalNames
from autounc._symbolic.from_jax.primitives import Element, Parts, as_parts, element_rule, select
from autounc._symbolic.from_python.marks import Local, Operands, mark_of

MAX_ELEMENTS = 2000
MAX_TURNS = 200
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_REDUCTIONS = {f"reduce_{name}": op for name, op in _FOLDS.items()}
_CUMULATIONS = {f"cum{name}": op for name, op in _FOLDS.items()}
_SCATTERS = {f"scatter-{op}": op for op in ("add", "sub", "mul", "min", "max")}


def is_symbolic(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _is_live(equation: Any, needed: set[int]) -> bool:
    """A mark has no result that is used, and is kept if its operand is."""
    if mark_of(equation):
        return isinstance(equation.invars[0], Literal) or any_among(equation.invars, needed)
    return any_among(equation.outvars, needed)


class Translator:
    """With `names_constants`, a variable that does not depend on the inputs keeps its name too."""

    def __init__(self, allowance: Allowance, *, names_constants: bool = False) -> None:
        self.allowance, self._names_constants = allowance, names_constants
        self.names = LocalNames()
        self._runs, self._nesting = 0, 0
        # Whether JAX's derivatives may be something other than those of the values.
        self.met_custom_rule = False
        # How the model computed its constants, so that sin(0.3) is not shown as 0.2955…
        self._origins: dict[float, Node] = {}

    def run(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.constvars, closed.consts, strict=True))
        values.update(zip(jaxpr.invars, arguments, strict=True))

        def read(var: Any) -> Any:
            aval = var.aval
            return np.asarray(var.val, aval.dtype) if isinstance(var, Literal) else values[var]

        self._runs += 1
        self._nesting += 1
        run = self._runs
        numbers: Mapping[float, Node] = {}
        try:
            for equation in live_equations(jaxpr, jaxpr.outvars, _is_live):
                mark = mark_of(equation)
                if isinstance(mark, Operands):
                    numbers = mark.numbers if self._names_constants else {}
                elif isinstance(mark, Local):
                    self._name(mark, equation.invars[0], values, run)
                else:
                    self.allowance.spend(1)
                    operands = [_as_written(var, numbers, read(var)) for var in equation.invars]
                    values.update(
                        zip(equation.outvars, self._results(equation, operands), strict=True)
                    )
        finally:
            self._nesting -= 1
        return [read(var) for var in jaxpr.outvars]

    def _name(self, mark: Local, var: Any, values: dict[Any, Any], run: int) -> None:
        if mark.constant is not None:
            self.names.claim(mark, np.array(mark.constant, dtype=object), self._nesting, run)
        elif not isinstance(var, Literal) and kind_of(var) in "fc":
            is_constant = self._names_constants and var.aval.shape == () and kind_of(var) == "f"
            if (is_symbolic(values[var]) or is_constant) and var.aval.size <= MAX_ELEMENTS:
                values[var] = self.names.claim(mark, self.formulas(values[var]), self._nesting, run)

    def formulas(self, value: Any) -> np.ndarray:
        """Any value as an array of formulas."""
        if prod(np.shape(value)) > MAX_ELEMENTS:
            raise NoFormula(TOO_LARGE)
        if is_symbolic(value):
            return value
        self.allowance.spend(prod(np.shape(value)))
        return each(self._number, np.asarray(value).astype(object))

    def _number(self, number: Any) -> Element:
        if isinstance(number, bool):
            return truth(number)
        if isinstance(number, int):
            return rational(number)
        if isinstance(number, complex):
            return Parts(constant(number.real), constant(number.imag))
        return self._origins.get(number) or constant(float(number))

    def _results(self, equation: Any, operands: list[Any]) -> list[Any]:
        name = equation.primitive.name
        self.met_custom_rule |= name == "stop_gradient"
        try:
            if body := called(equation):
                return self._call(body, equation, operands)
            if name in LOOPS:
                return (self._scan if name == "scan" else self._while)(equation, operands)
            if name == "cond":
                return self._cond(equation, *operands)
            if name == "platform_index":  # Every platform gives one result, so take the default.
                return [np.asarray(len(equation.params["platforms"]) - 1, np.int32)]
            if not any(map(is_symbolic, operands)):
                return self._computed(equation, operands)
            return self._written(equation, operands)
        except NoFormula as error:
            reason = str(error)
        except Exception as error:
            # JAX changes its primitives freely, and that must cost no more than the formula.
            reason = f"the JAX operation {name!r} could not be read ({type(error).__name__})"
        return [_unknown(var.aval, reason) for var in equation.outvars]

    def _scan(self, equation: Any, operands: list[Any]) -> list[Any]:
        loop, length = loop_of(equation, operands), equation.params["length"]
        if length > MAX_TURNS:
            raise NoFormula(TOO_LARGE)
        state, turns = loop.state, {}
        for i in range(length)[:: -1 if equation.params["reverse"] else 1]:
            results = self.run(loop.body, [*loop.fixed, *state, *(x[i, ...] for x in loop.scanned)])
            state, turns[i] = results[: len(state)], results[len(state) :]
        count = len(equation.outvars) - len(state)
        return [*state, *(self._stack([turns[i][j] for i in range(length)]) for j in range(count))]

    def _stack(self, values: list[Any]) -> np.ndarray:
        has_formulas = any(map(is_symbolic, values))
        return np.stack(list(map(self.formulas, values)) if has_formulas else values)

    def _while(self, equation: Any, operands: list[Any]) -> list[Any]:
        loop = loop_of(equation, operands)
        state = list(loop.state)
        for _ in range(MAX_TURNS + 1):
            (go_on,) = self.run(loop.condition, [*loop.condition_fixed, *state])
            if is_symbolic(go_on):
                raise NoFormula(
                    "the model iterates for a number of steps that depends on the inputs"
                )
            if not go_on:
                return state
            state = self.run(loop.body, [*loop.fixed, *state])
        raise NoFormula(TOO_LARGE)

    def _cond(self, equation: Any, index: Any, *operands: Any) -> list[Any]:
        branches = equation.params["branches"]
        if not is_symbolic(index):
            return self.run(branches[int(np.clip(index, 0, len(branches) - 1))], operands)
        cases = zip(*(self.run(branch, operands) for branch in branches), strict=True)
        return [
            each(partial(select, "i", kind_of(var)), index, *map(self.formulas, values))
            for var, values in zip(equation.outvars, cases, strict=True)
        ]

    def _call(self, body: Any, equation: Any, operands: list[Any]) -> list[Any]:
        if any(map(is_symbolic, operands)) and len(equation.outvars) == 1:
            result = self._library_call(body, equation, operands)
            if result is not None and result.shape == equation.outvars[0].aval.shape:
                return [result]
        self.met_custom_rule |= equation.primitive.name in CUSTOM_RULES
        return self.run(body, operands)

    def _library_call(self, body: Any, equation: Any, operands: list[Any]) -> Any:
        name = library_name(body.jaxpr)
        kinds = {kind_of(var) for var in equation.invars}
        rule = LIBRARY_FUNCTIONS.get((name, len(operands)))
        if rule and kinds <= {"f", "i"}:
            self._spend_on(equation)
            return each(rule, *map(self.formulas, operands))
        if name in ("polyval", "det", "inv", "solve") and kinds <= {"f", "i", "c"}:
            self._spend_on(equation, times=prod(np.shape(operands[0])))
            formulas = [self.formulas(operand) for operand in operands]
            return arrays.library_array(name, kind_of(equation.outvars[0]), formulas)
        if (name, len(operands)) == ("interp", 3) and "c" not in kinds:
            return self._interpolation(body, *operands)
        return None

    def _interpolation(self, body: Any, x: Any, knots: Any, values: Any) -> np.ndarray:
        if is_symbolic(knots):
            raise NoFormula("interp is written out only where its x values are constants")
        ends = extrapolates(body, np.shape(x), np.asarray(knots))
        self.allowance.spend(5 * len(knots) * prod(np.shape(x)))
        xs, ys = (list(self.formulas(column)) for column in (knots, values))
        return each(partial(interpolated, xs, ys, ends), self.formulas(x))

    def _computed(self, equation: Any, operands: list[Any]) -> list[Any]:
        primitive, params = equation.primitive, equation.params
        if primitive.name in REARRANGEMENTS and kind_of(equation.outvars[0]) in "bifc":
            return REARRANGEMENTS[primitive.name](params, *map(np.asarray, operands))
        self.allowance.spend(sum(var.aval.size for var in equation.outvars) // 1000)
        results = primitive.bind(*operands, **params)
        if primitive.multiple_results:
            return list(results)
        if results.shape == () and kind_of(equation.outvars[0]) == "f":
            self._note_origin(equation, operands, float(results))
        return [results]

    def _note_origin(self, equation: Any, operands: list[Any], value: float) -> None:
        if not np.isfinite(value) or is_short(value) or any(np.shape(x) for x in operands):
            return
        try:
            origin = self._written(equation, operands)[0].item()
        except NoFormula:
            return
        unrecognised = constant(abs(value)).value == abs(value)
        if unrecognised and origin.op != "missing" and 1 < origin.size <= 12:
            self._origins.setdefault(value, origin)

    def _written(self, equation: Any, operands: list[Any]) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        kind = kind_of(equation.outvars[0])
        self._spend_on(equation)
        if name in arrays.MOVES:
            operands = self._with_known_indices(operands, arrays.MOVES[name])
            fill = params.get("fill_value")
            fill = self._number(np.asarray(np.nan if fill is None else fill).item())
            return arrays.move(equation.primitive, params, operands, fill)
        if (op := _SCATTERS.get(name.replace("_", "-"))) is not None:
            self.allowance.spend(5 * prod(np.shape(operands[2])))
            operands = self._with_known_indices(operands, arrays.MOVES["scatter"])
            return [arrays.scatter(op, kind, params, *operands)]
        formulas = [self.formulas(operand) for operand in operands]
        if name in REARRANGEMENTS:
            return REARRANGEMENTS[name](params, *formulas)
        return [self._arithmetic(equation, kind, formulas)]

    def _arithmetic(self, equation: Any, kind: str, formulas: list[np.ndarray]) -> np.ndarray:
        name, params, first = equation.primitive.name, equation.params, formulas[0]
        if op := _REDUCTIONS.get(name):
            self.allowance.spend(first.size)
            return arrays.reduction(op, kind, first, tuple(params["axes"]))
        if op := _CUMULATIONS.get(name):
            self._spend_on(equation, times=first.shape[params["axis"]] // 2)
            return arrays.cumulation(op, kind, first, params)
        if name == "dot_general":
            numbers = params["dimension_numbers"]
            self._spend_on(equation, times=prod(first.shape[axis] for axis in numbers[0][0]))
            return arrays.dot(kind, first, formulas[1], numbers)
        rule = element_rule(name, [var.aval.dtype for var in equation.invars], params)
        return each(partial(self._metered, rule), *formulas)

    def _metered(self, rule: Any, *elements: Element) -> Element:
        # Extending a long sum or product costs as much as its length.
        self.allowance.spend(sum(len(e.args) for e in elements if isinstance(e, Node)) // 8)
        return rule(*elements)

    def _with_known_indices(self, operands: list[Any], data: slice) -> list[Any]:
        positions = range(len(operands))[data]
        if any(is_symbolic(x) for i, x in enumerate(operands) if i not in positions):
            raise NoFormula("the model looks up an element by an index that depends on the inputs")
        return [self.formulas(x) if i in positions else x for i, x in enumerate(operands)]

    def _spend_on(self, equation: Any, times: int = 1) -> None:
        size = sum(var.aval.size for var in equation.outvars)
        if size > MAX_ELEMENTS:
            raise NoFormula(TOO_LARGE)
        self.allowance.spend(size * times)


def _as_written(var: Any, numbers: Mapping[float, Node], value: Any) -> Any:
    """A number in the jaxpr as the formula that the author wrote for it, if there is one."""
    if isinstance(var, Literal) and kind_of(var) in "fc" and value.shape == ():
        node = numbers.get(value.item())
        if node is not None:
            return np.array(node if kind_of(var) == "f" else as_parts(node), dtype=object)
    return value


def _unknown(aval: Any, reason: str) -> np.ndarray:
    gap = missing(reason)
    element = Parts(gap, gap) if str(getattr(aval, "dtype", "")).startswith("complex") else gap
    return np.broadcast_to(np.array(element, dtype=object), getattr(aval, "shape", ()))
