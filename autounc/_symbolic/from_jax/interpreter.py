"""Runs a jaxpr on arrays of formulas.

A value is either an array of numbers, which does not depend on the inputs and which JAX computes,
or a NumPy array of dtype object that holds a formula in each element. Loops are unrolled, and
branches become cases.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from jax import lax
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
    shape_of,
)
from autounc._symbolic.expression.algebra import (
    ONE,
    TOO_LARGE,
    ZERO,
    Allowance,
    Node,
    NoFormula,
    missing,
    mul,
    rational,
    truth,
)
from autounc._symbolic.expression.numbers import constant, is_short
from autounc._symbolic.from_jax.local_names import LocalNames
from autounc._symbolic.from_jax.primitives import (
    LIBRARY_FUNCTIONS,
    Element,
    Parts,
    element_rule,
    extrapolates,
    interpolated,
    library_name,
    plain_rule,
    select,
)
from autounc._symbolic.from_python import Local, Operands, mark_of

MAX_ELEMENTS = 2000
MAX_TURNS = 200
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_REDUCTIONS = {f"reduce_{name}": op for name, op in _FOLDS.items()}
_CUMULATIONS = {f"cum{name}": op for name, op in _FOLDS.items()}
_SCATTERS = {f"scatter-{op}": op for op in ("add", "sub", "mul", "min", "max")}
# Primitives that move elements and are not among the `REARRANGEMENTS`, with the positions of the
# operands that hold the elements. The other operands are indices.
MOVES = {
    **dict.fromkeys(("gather", "dynamic_slice", "rev", "tile"), slice(1)),
    **dict.fromkeys(("dynamic_update_slice", "pad"), slice(2)),
    **dict.fromkeys(("device_put", "optimization_barrier"), slice(None)),
    "scatter": slice(0, 3, 2),
}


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
                    results = self._results(equation, operands)
                    values.update(zip(equation.outvars, results, strict=True))
        finally:
            self._nesting -= 1
        return [read(var) for var in jaxpr.outvars]

    def _name(self, mark: Local, var: Any, values: dict[Any, Any], run: int) -> None:
        if mark.constant is not None:
            self.names.bind(mark, np.array(mark.constant, dtype=object), self._nesting, run)
        elif not isinstance(var, Literal) and kind_of(var) in "fc":
            is_constant = self._names_constants and var.aval.shape == () and kind_of(var) == "f"
            if (is_symbolic(values[var]) or is_constant) and var.aval.size <= MAX_ELEMENTS:
                values[var] = self.names.bind(mark, self.formulas(values[var]), self._nesting, run)

    def formulas(self, value: Any) -> np.ndarray:
        """Any value as an array of formulas."""
        if prod(np.shape(value)) > MAX_ELEMENTS:
            raise NoFormula(TOO_LARGE)
        if is_symbolic(value):
            return value
        self.allowance.spend(prod(np.shape(value)))
        return _each(self._number, np.asarray(value).astype(object))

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
        gap = missing(reason)
        gaps = (Parts(gap, gap) if kind_of(var) == "c" else gap for var in equation.outvars)
        return [
            np.broadcast_to(np.array(x), shape_of(v))
            for x, v in zip(gaps, equation.outvars, strict=True)
        ]

    def _scan(self, equation: Any, operands: list[Any]) -> list[Any]:
        loop, length = loop_of(equation, operands), equation.params["length"]
        if length > MAX_TURNS:
            raise NoFormula(TOO_LARGE)
        state, turns = loop.state, {}
        for i in range(length)[:: -1 if equation.params["reverse"] else 1]:
            results = self.run(loop.body, [*loop.fixed, *state, *(x[i, ...] for x in loop.scanned)])
            state, turns[i] = results[: len(state)], results[len(state) :]
        for j in range(len(equation.outvars) - len(loop.state)):
            values = [turns[i][j] for i in range(length)]
            has_formulas = any(map(is_symbolic, values))
            state = [*state, np.stack(list(map(self.formulas, values)) if has_formulas else values)]
        return list(state)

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
            _each(partial(select, "i", kind_of(var)), index, *map(self.formulas, values))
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
            return _each(rule, *map(self.formulas, operands))
        if name in ("polyval", "det", "inv", "solve") and kinds <= {"f", "i", "c"}:
            self._spend_on(equation, times=prod(np.shape(operands[0])))
            formulas = [self.formulas(operand) for operand in operands]
            return _library_array(name, kind_of(equation.outvars[0]), formulas)
        if (name, len(operands)) == ("interp", 3) and "c" not in kinds:
            x, knots, values = operands
            if is_symbolic(knots):
                raise NoFormula("interp is written out only where its x values are constants")
            ends = extrapolates(body, np.shape(x), np.asarray(knots))
            self.allowance.spend(5 * len(knots) * prod(np.shape(x)))
            xs, ys = (list(self.formulas(column)) for column in (knots, values))
            return _each(partial(interpolated, xs, ys, ends), self.formulas(x))
        return None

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
        if name in MOVES:
            operands = self._with_known_indices(operands, MOVES[name])
            fill = params.get("fill_value")
            fill = self._number(np.asarray(np.nan if fill is None else fill).item())
            return _move(equation.primitive, params, operands, fill)
        if (op := _SCATTERS.get(name.replace("_", "-"))) is not None:
            self.allowance.spend(5 * prod(np.shape(operands[2])))
            operands = self._with_known_indices(operands, MOVES["scatter"])
            return [_scatter(op, kind, params, *operands)]
        formulas = [self.formulas(operand) for operand in operands]
        if name in REARRANGEMENTS:
            return REARRANGEMENTS[name](params, *formulas)
        first = formulas[0]
        if op := _REDUCTIONS.get(name):
            self.allowance.spend(first.size)
            return [_reduction(op, kind, first, params["axes"])]
        if op := _CUMULATIONS.get(name):
            self._spend_on(equation, times=first.shape[params["axis"]] // 2)
            return [_cumulation(op, kind, first, params)]
        if name == "dot_general":
            numbers = params["dimension_numbers"]
            self._spend_on(equation, times=prod(first.shape[axis] for axis in numbers[0][0]))
            return [_dot(kind, first, formulas[1], numbers)]
        rule = element_rule(name, [var.aval.dtype for var in equation.invars], params)
        return [_each(partial(self._metered, rule), *formulas)]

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
            return np.array(node if kind_of(var) == "f" else Parts(node), dtype=object)
    return value


def _each(rule: Callable[..., Any], *operands: np.ndarray) -> np.ndarray:
    """A rule applied element by element, with broadcasting."""
    together = np.broadcast(*operands)
    results = (rule(*elements) for elements in together)
    return np.fromiter(results, dtype=object, count=together.size).reshape(together.shape)


def _move(
    primitive: Any, params: dict[str, Any], operands: list[Any], fill: Element
) -> list[np.ndarray]:
    """Let JAX move the elements' serial numbers, so that its indexing rules need no second copy."""
    elements: list[Element] = [fill]
    numbered = list(operands)
    for position in range(len(operands))[MOVES[primitive.name]]:
        data = operands[position]
        numbered[position] = np.arange(data.size, dtype=float).reshape(data.shape) + len(elements)
        elements.extend(data.flat)
    if primitive.name == "gather":
        params = params | {"fill_value": 0}
    if primitive.name == "scatter" and params.get("update_jaxpr") is not None:
        raise NoFormula("the JAX operation 'scatter' with a function has no symbolic form")
    results = primitive.bind(*numbered, **params)
    return [
        _each(lambda serial: elements[int(serial)], np.asarray(result))
        for result in (results if primitive.multiple_results else [results])
    ]


def _scatter(op: str, kind: str, params: dict[str, Any], *operands: Any) -> np.ndarray:
    """`x.at[indices].add(updates)` and its kin. JAX says where each update lands."""
    target, indices, updates = operands
    result, combine = target.flatten(), plain_rule(op, kind)
    numbers, mode = params["dimension_numbers"], params["mode"]
    for position, update in enumerate(updates.flat):
        marked = np.eye(1, updates.size, position).reshape(updates.shape)
        landed = lax.scatter_add(np.zeros(target.shape), indices, marked, numbers, mode=mode)
        for place in np.flatnonzero(np.asarray(landed)):
            result[place] = combine(result[place], update)
    return result.reshape(target.shape)


def _fold(op: str, kind: str, elements: list[Any]) -> Element:
    rule = plain_rule(op, kind)
    if op == "add":
        return rule(ZERO, *elements)
    if op == "mul" and kind != "c":
        return mul(*elements)
    return reduce(rule, ([ONE] if op == "mul" else []) + elements)


def _reduction(op: str, kind: str, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    moved = np.moveaxis(x, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: x.ndim - len(axes)], dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = _fold(op, kind, list(moved[(*index, ...)].flat))
    return result


def _cumulation(op: str, kind: str, x: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    result = x.copy()
    rows = np.moveaxis(result, params["axis"], -1)[..., :: -1 if params["reverse"] else 1]
    for index in np.ndindex(rows.shape[:-1]):
        rows[index] = list(accumulate(rows[index], plain_rule(op, kind)))
    return result


def _dot(kind: str, a: np.ndarray, b: np.ndarray, dimension_numbers: Any) -> np.ndarray:
    def arranged(x: np.ndarray, summed: Any, batch: Any) -> tuple[np.ndarray, list[int]]:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [prod(x.shape[axis] for axis in group) for group in (batch, free, summed)]
        return x.transpose([*batch, *free, *summed]).reshape(sizes), [x.shape[i] for i in free]

    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers
    left, a_free = arranged(a, a_summed, a_batch)
    right, b_free = arranged(b, b_summed, b_batch)
    products = _each(plain_rule("mul", kind), left[:, :, None], right[:, None])
    shape = [a.shape[axis] for axis in a_batch] + a_free + b_free
    return _reduction("add", kind, products, (3,)).reshape(shape)


def _library_array(name: str | None, kind: str, operands: list[np.ndarray]) -> np.ndarray | None:
    """The result of a JAX function on whole arrays, where its own steps would read badly."""
    first, last = operands[0], operands[-1]
    if name == "polyval" and len(operands) == 2 and first.ndim == 1:
        return _each(lambda x: _polynomial(kind, list(first), x), last)
    if first.shape not in [(n, n) for n in range(1, 5)]:
        return None
    if name == "det" and len(operands) == 1:
        return np.array(_determinant(kind, first), dtype=object)
    if name == "inv" and len(operands) == 1:
        return _solution(kind, first, _each(rational, np.eye(len(first), dtype=int).astype(object)))
    if name == "solve" and len(operands) == 2 and last.ndim <= 2:
        return _solution(kind, first, last.reshape(len(first), -1)).reshape(last.shape)
    return None


def _polynomial(kind: str, coefficients: list[Element], x: Element) -> Element:
    times, raised = plain_rule("mul", kind), plain_rule("pow", kind)
    degrees = range(len(coefficients) - 1, -1, -1)
    terms = [times(c, raised(x, rational(n))) for c, n in zip(coefficients, degrees, strict=True)]
    return _fold("add", kind, terms)


def _determinant(kind: str, matrix: np.ndarray) -> Element:
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = [_determinant(kind, np.delete(matrix[1:], j, axis=1)) for j in range(len(matrix))]
    products = ([rational((-1) ** j), matrix[0, j], minor] for j, minor in enumerate(minors))
    return _fold("add", kind, [_fold("mul", kind, factors) for factors in products])


def _solution(kind: str, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Cramer's rule."""
    solution, bottom = np.empty(columns.shape, dtype=object), _determinant(kind, matrix)
    for i, j in np.ndindex(columns.shape):
        replaced = matrix.copy()
        replaced[:, i] = columns[:, j]
        solution[i, j] = plain_rule("div", kind)(_determinant(kind, replaced), bottom)
    return solution
