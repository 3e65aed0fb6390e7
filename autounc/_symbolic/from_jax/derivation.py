"""From a traced model to checked formulas: translate, differentiate, compare with JAX."""

import contextlib
import gc
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._errors import InputError
from autounc._joint.joint import from_flat, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.jaxprs import edited, kind_of, live_equations, nested_jaxprs, opened
from autounc._model.outputs import flat_vector
from autounc._model.program.program import Program
from autounc._model.program.tracing import trace_as_written
from autounc._model.trace import cached, fingerprint
from autounc._model.units.conversion import input_unit
from autounc._model.units.with_units import ModelInSI
from autounc._symbolic.expression.algebra import (
    ONE,
    TOO_LARGE,
    ZERO,
    Allowance,
    Node,
    NoFormula,
    first_missing,
    missing,
    rewritten,
    variable,
    where,
)
from autounc._symbolic.expression.derivatives import ChainRule, Derivative
from autounc._symbolic.expression.functions import WithRounding, evaluate
from autounc._symbolic.expression.model import Derived, ModelFormulas
from autounc._symbolic.expression.numbers import numbers_multiplied
from autounc._symbolic.from_jax.interpreter import MAX_ELEMENTS, Translator
from autounc._symbolic.from_jax.primitives import Parts, as_parts
from autounc._symbolic.from_python import watching
from autounc._symbolic.typeset.symbols import element_symbol, with_returned_names
from autounc._tuning import Tuning, compiler_options

MAX_COEFFICIENTS = 10_000
MAX_NAMES = 20_000
# Compiling the check takes a millisecond or two for each equation.
MAX_EQUATIONS = 1500
# JAX takes other steps than the formula does, so its rounding is only of the same order.
_MARGIN = 64


@dataclass(frozen=True)
class Argument:
    """One argument of a traced model. `names` and `u` run over its flat elements."""

    value: np.ndarray
    names: tuple[str, ...]
    u: np.ndarray
    symbol: str | None


def _argument(program: Program, number: int) -> Argument:
    entry, u = program.joint.entries[number], entry_u(program.joint, number)
    if isinstance(entry.value, jax.core.Tracer) or isinstance(u, jax.core.Tracer):
        raise InputError(
            f"Formulas are checked at the estimates, but input {entry.name!r} is being traced. "
            "Call formula outside jax.jit, jax.vmap and jax.grad."
        )
    value, u = np.asarray(entry.value), np.asarray(u).ravel()
    if isinstance(program.model, ModelInSI):
        unit, stated = input_unit(entry), value
        value = np.asarray(unit.to_si(stated))
        u = unit.to_si(stated.ravel() + u) - value.ravel() if unit.decibels else u * unit.factor
    return Argument(value, tuple(entry.names), u, entry.symbol)


def traced_formulas(program: Program, marking: Callable[[bool], Any]) -> ModelFormulas:
    """Those of the model as it is written, which hold between quantities in SI if it is in SI.

    The names come from a second trace, made in the context `marking`. What comes of that is
    checked against the first trace, which is the one that results are computed from.
    """
    if clashes := program.joint.ambiguous_names:
        return ModelFormulas({}, {}, refusal=f"two inputs are called {clashes[0]}")
    fixed = {entry.name: _argument(program, n) for n, entry in enumerate(program.joint.entries)}
    written = program.written or program
    model, trace, outputs = written.model, written.trace, written.trace.outputs.names
    if len(outputs) + sum(len(argument.names) for argument in fixed.values()) > MAX_NAMES:
        return ModelFormulas({}, {}, refusal=TOO_LARGE)
    arguments = [fixed.pop(name) for name in trace.arguments]
    inputs = _symbols(arguments)
    record = ModelFormulas(inputs, dict.fromkeys(outputs, TOO_LARGE), _symbols(fixed.values()))
    sizes = len(inputs), len(outputs)
    if max(sizes) > MAX_ELEMENTS or math.prod(sizes) > MAX_COEFFICIENTS:
        return record
    try:
        with _no_collection():
            found, check = _checked_formulas(trace.closed, arguments, list(inputs))
    except NoFormula as error:
        return replace(record, outputs=dict.fromkeys(outputs, str(error)))
    record = replace(record, outputs=dict(zip(outputs, found, strict=True)))
    if check is None or not record.formulas:
        return record
    attempts = [(trace.closed, False)]
    # A model that runs only once has formulas, though without names.
    with contextlib.suppress(Exception), marking(True):
        again = watching(model, lambda: trace_as_written(model, written.joint))
        if again.arguments == trace.arguments:
            # A constant with a name cannot serve where JAX needs a number, as in `interp`'s table.
            attempts[:0] = [(again.closed, True), (again.closed, False)]
    for closed, names_constants in attempts:
        with contextlib.suppress(NoFormula), _no_collection():
            record = _as_written(record, closed, arguments, check, names_constants)
            break
    return record if trace.outputs.kind in ("dict", "namedtuple") else with_returned_names(record)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """In a large program, one pause to collect garbage could use up the time allowed."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _symbols(arguments: Iterable[Argument]) -> dict[str, str | None]:
    return {
        name: element_symbol(argument.symbol, name) if argument.symbol else None
        for argument in arguments
        for name in argument.names
    }


def _translated(
    closed: Any, arguments: Sequence[Argument], names_constants: bool = False
) -> tuple[list[Node], Translator]:
    translator = Translator(Allowance(steps=20_000, seconds=2.5), names_constants=names_constants)
    leaves = translator.run(closed, [_variables(argument) for argument in arguments])
    arrays, kinds = map(translator.formulas, leaves), map(kind_of, closed.jaxpr.outvars)
    return [node for nodes in map(_flat_nodes, arrays, kinds) for node in nodes], translator


def _checked_formulas(
    closed: Any, arguments: Sequence[Argument], names: list[str]
) -> tuple[list[Derived | str], "Check | None"]:
    """Each output wholly in the inputs."""
    expressions, translator = _translated(closed, arguments)
    allowance = Allowance(steps=50_000, seconds=1.5)
    derivatives = {name: Derivative(name, allowance) for name in names}
    found = [_differentiated(expression, derivatives) for expression in expressions]
    candidates = {row: item for row, item in enumerate(found) if isinstance(item, Derived)}
    if not candidates:
        return found, None
    check = Check(closed, arguments, list(candidates), strict=translator.met_custom_rule)
    for row, objection in check.objections(candidates).items():
        found[row] = objection
    return found, check


def _as_written(
    record: ModelFormulas,
    closed: Any,
    arguments: Sequence[Argument],
    check: "Check",
    names_constants: bool,
) -> ModelFormulas:
    """The record with its formulas also in terms of the model's local variables."""
    expressions, translator = _translated(closed, arguments, names_constants)
    if len(expressions) != len(record.outputs):
        raise NoFormula("the model returned other outputs when it was called again")
    formulas = record.formulas
    rows = {name: row for row, name in enumerate(record.outputs) if name in formulas}
    outputs, intermediates = translator.names.settled(
        {name: expressions[row] for name, row in rows.items()},
        dict.fromkeys(record.outputs) | record.quantities,
    )
    if gap := first_missing(outputs.values()):
        raise NoFormula(gap.value)
    allowance = Allowance(steps=150_000, seconds=3.0)
    rules = {by: ChainRule(by, allowance, outputs, check.is_safe_divisor) for by in record.inputs}
    written = {}
    for name, output in outputs.items():
        slopes = {x: _coefficient(output, rules[x], formulas[name].sensitivities[x]) for x in rules}
        written[name] = Derived(output, slopes)
    for objection in check.objections({rows[name]: f for name, f in written.items()}).values():
        raise NoFormula(objection)
    return replace(record, written=written, intermediates=intermediates)


def _coefficient(output: Node, rule: ChainRule, in_inputs: Node) -> Node:
    """Names can hide that everything cancels, and the work may run out."""
    if in_inputs.op != "rational":
        with contextlib.suppress(NoFormula):
            if (node := rule.of(output)).op != "missing":
                return node
    return rewritten(in_inputs, numbers_multiplied)


def _variables(argument: Argument) -> np.ndarray:
    elements: list[Any] = [variable(name) for name in argument.names]
    if np.iscomplexobj(argument.value):
        elements = list(map(Parts, elements[0::2], elements[1::2]))
    return np.array(elements, dtype=object).reshape(np.shape(argument.value))


def _flat_nodes(leaf: np.ndarray, kind: str) -> list[Node]:
    if kind == "c":
        nodes = [part for z in map(as_parts, leaf.flat) for part in (z.real, z.imag)]
    else:
        nodes = [where(x, ONE, ZERO) if kind == "b" else x for x in leaf.flat]
    # JAX computes an array as a whole, so checking one element would mean doing the heavy work.
    too_large = missing(TOO_LARGE)
    return [too_large] * len(nodes) if too_large in nodes else nodes


def _differentiated(expression: Node, derivatives: dict[str, Derivative]) -> Derived | str:
    try:
        derived = Derived(expression, {name: by.of(expression) for name, by in derivatives.items()})
    except NoFormula as error:
        return str(error)
    return gap.value if (gap := first_missing(derived.roots)) else derived


class Check:
    """Judges the formulas of some flat outputs, which are given by their positions.

    `strict` is for models whose derivatives in JAX may be something other than those of the values.
    """

    def __init__(
        self, closed: Any, arguments: Sequence[Argument], rows: list[int], *, strict: bool
    ) -> None:
        self._places, self._strict = {row: place for place, row in enumerate(rows)}, strict
        self._names = [name for argument in arguments for name in argument.names]
        self._u = np.concatenate([np.empty(0), *(argument.u for argument in arguments)])
        estimates = np.concatenate([np.empty(0), *(to_flat(a.value) for a in arguments)])
        self._points = _points_near(estimates, self._u)
        # There is no time to compile a large model twice.
        self._is_large = _cost(closed.jaxpr, set()) > MAX_EQUATIONS // 2
        self._closed, self._rows = closed, tuple(rows)
        self._model = _flat_model(closed, arguments, rows)
        self._at = dict(zip(self._names, self._points.T, strict=True))
        self._jax_results = self._references()
        self._known: dict[Node, WithRounding] = {}

    def is_safe_divisor(self, node: Node) -> bool:
        """Whether a quantity has one sign wherever the formulas are checked."""
        value, error = evaluate([node], self._at, self._known)[node]
        clear = (abs(value) > _MARGIN * error) & np.isfinite(value)
        return bool(np.all(clear) and np.ptp(np.sign(value)) == 0)

    def objections(self, by_row: Mapping[int, Derived]) -> dict[int, str]:
        """For each formula that does not agree with JAX, why it may not be shown."""
        mine = {
            self._places[row]: (self._table(f.roots[:1]), self._table(f.roots[1:]))
            for row, f in by_row.items()
        }
        verdicts = ["JAX could not differentiate the model to check it"] * len(by_row)
        # JAX is asked once, however many forms of the formulas are judged.
        self._jax_results, results = itertools.tee(self._jax_results)
        for values, jacobians in results:
            with np.errstate(all="ignore"):
                judged = [self._judge(*x, values[:, [i]], jacobians[:, i]) for i, x in mine.items()]
            verdicts = [verdict for verdict, _ in judged]
            if self._is_large or all(settled for _, settled in judged):
                break
        return {row: verdict for row, verdict in zip(by_row, verdicts, strict=True) if verdict}

    def _table(self, nodes: list[Node]) -> WithRounding:
        known = evaluate(nodes, self._at, self._known)
        table = np.empty((2, len(self._points), len(nodes)))
        for column, node in enumerate(nodes):
            table[0, :, column], table[1, :, column] = known[node]
        return WithRounding(*table)

    def _references(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """JAX's results in forward mode, and then with the gaps filled in by reverse mode.

        In forward mode one infinite slope turns all the others into NaN, and `custom_vjp` fails.
        """
        jacobians, model, found = np.array(np.nan), self._model, fingerprint(self._closed)
        for mode in (jax.jacfwd, jax.jacrev):
            both = mode(lambda x, constants: (model(x, constants),) * 2, has_aux=True)
            try:
                if found.hides_rules:  # The key omits custom rules, so it cannot be used.
                    compiled = jax.jit(both, compiler_options=compiler_options(Tuning.SHORT_RUN))
                else:
                    compiled = cached((Check, found.key, self._rows, mode), both, Tuning.SHORT_RUN)
                results = [jax.device_get(compiled(x, self._closed.consts)) for x in self._points]
            except Exception:
                continue
            fresh, values = map(np.array, zip(*results, strict=True))
            jacobians = np.where(np.isfinite(jacobians), jacobians, fresh)
            yield values, jacobians

    def _judge(
        self, value: WithRounding, slopes: WithRounding, y: np.ndarray, c: np.ndarray
    ) -> tuple[str, bool]:
        """The objection, if any, and whether more derivatives from JAX could not change it."""
        defined = np.isfinite(y)
        if not defined.any():
            return "the model has no finite value at or near the estimates", True
        if (defined & ~_agrees(value, y, 0.0)).any():
            return "its value disagreed with JAX", True
        # Where terms cancel, JAX leaves a residue that a tidied coefficient knows nothing of. It
        # is excused only where no custom rule could be hiding a real difference of that size.
        scale = np.maximum(abs(self._points), self._u)
        residue = 0.0 if self._strict else value.error / np.where(scale > 0, scale, 1.0)
        comparable = defined & np.isfinite(c) & np.isfinite(slopes.value + slopes.error)
        wrong = (comparable & ~_agrees(slopes, c, residue)).any(axis=0)
        if wrong.any():
            cause = ", as a custom derivative or stop_gradient can make it" if self._strict else ""
            name = self._names[wrong.argmax()]
            return f"its derivative by {name!r} disagreed with JAX{cause}", True
        # The coefficient of an exact input need not exist: take x**n with x < 0.
        needed = (self._u > 0) | (defined & np.isfinite(c)).any(axis=0)
        unchecked = needed & ~comparable.any(axis=0)
        if unchecked.any():
            name = self._names[unchecked.argmax()]
            return f"its derivative by {name!r} is not finite, so could not be checked", False
        return "", bool(comparable.any(axis=0).all())


def _agrees(mine: WithRounding, reference: np.ndarray, residue: Any) -> np.ndarray:
    tolerance = _MARGIN * np.fmax(mine.error + residue, 0.0)
    return np.isfinite(mine.value) & (abs(mine.value - reference) <= tolerance)


def _points_near(estimates: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The estimates, and points on both sides with the exact inputs first held and then moved."""
    random = np.random.default_rng(0)
    steps = random.uniform(0.3, 1.0, (3, u.size)) * random.choice([-1, 1], (3, u.size))
    everywhere = np.where(u > 0, u, 1e-3 * np.where(estimates == 0, 1.0, abs(estimates)))
    # A large uncertainty may reach outside the model's domain, so one step is short.
    held = [0 * u, steps[0] * u, -steps[0] * u, 1e-3 * steps[1] * u]
    moved = [abs(steps[1]) * everywhere, steps[2] * everywhere, -steps[2] * everywhere]
    return estimates + np.array(held + moved)


def _flat_model(closed: Any, arguments: Sequence[Argument], rows: list[int]) -> Callable[..., Any]:
    """The model from flat inputs to the chosen flat outputs, without the work for the others."""
    jaxpr = closed.jaxpr
    sizes = [var.aval.size * (2 if kind_of(var) == "c" else 1) for var in jaxpr.outvars]
    leaf_of_row = np.repeat(np.arange(len(sizes)), sizes)
    leaves = sorted(set(leaf_of_row[rows]))
    chosen = np.searchsorted(np.flatnonzero(np.isin(leaf_of_row, leaves)), rows)
    outvars = [jaxpr.outvars[leaf] for leaf in leaves]
    pruned = opened(edited(closed, eqns=live_equations(jaxpr, outvars), outvars=outvars))
    if _cost(pruned, set()) > MAX_EQUATIONS:
        raise NoFormula(TOO_LARGE)
    ends = np.cumsum([len(argument.names) for argument in arguments])[:-1]

    def model(x: jax.Array, constants: Sequence[Any]) -> jax.Array:
        pieces = zip(jnp.split(x, ends), (a.value for a in arguments), strict=False)
        values = [from_flat(flat, like.shape, np.iscomplexobj(like)) for flat, like in pieces]
        results = jax.core.eval_jaxpr(pruned, constants, *values)
        return flat_vector(list(map(jnp.asarray, results)))[chosen]

    return model


def _cost(jaxpr: Any, seen: set[int]) -> float:
    """The number of equations, in which a function that is called again counts for less."""
    weight = 0.15 if id(jaxpr) in seen else 1.0
    seen.add(id(jaxpr))
    bodies = (body for equation in jaxpr.eqns for body in nested_jaxprs(equation))
    return weight * len(jaxpr.eqns) + sum(_cost(body, seen) for body in bodies)
