"""Compares formulas with JAX's own values and derivatives, at the estimates and near them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._joint.joint import from_flat, to_flat
from autounc._model.jaxprs import edited, kind_of, live_equations, nested_jaxprs
from autounc._model.outputs import flat_vector
from autounc._model.trace import cached, fingerprint
from autounc._symbolic.expression.functions import WithRounding, evaluate
from autounc._symbolic.expression.model import Argument, Derived
from autounc._symbolic.expression.nodes import TOO_LARGE, Node, NoFormula
from autounc._tuning import Tuning, compiler_options

# Compiling the check takes a millisecond or two for each equation.
MAX_EQUATIONS = 1500
# JAX takes other steps than the formula does, so its rounding is only of the same order.
_MARGIN = 64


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
        formulas, places = by_row.values(), [self._places[row] for row in by_row]
        slopes = [[f.sensitivities[name] for name in self._names] for f in formulas]
        roots = [f.expression for f in formulas]
        known = evaluate([*roots, *(node for row in slopes for node in row)], self._at, self._known)
        mine = [
            (self._table(known, [root]), self._table(known, row))
            for root, row in zip(roots, slopes, strict=True)
        ]
        verdicts = ["JAX could not differentiate the model to check it"] * len(formulas)
        # JAX is asked once, however many forms of the formulas are judged.
        self._jax_results, results = itertools.tee(self._jax_results)
        for values, jacobians in results:
            with np.errstate(all="ignore"):
                judged = [
                    self._judge(*pair, values[:, [i]], jacobians[:, i], self._strict)
                    for i, pair in zip(places, mine, strict=True)
                ]
            verdicts = [verdict for verdict, _ in judged]
            if self._is_large or all(settled for _, settled in judged):
                break
        return {row: verdict for row, verdict in zip(by_row, verdicts, strict=True) if verdict}

    def _table(self, known: dict[Node, WithRounding], nodes: list[Node]) -> WithRounding:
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
        self, value: WithRounding, slopes: WithRounding, y: np.ndarray, c: np.ndarray, strict: bool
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
        residue = 0.0 if strict else value.error / np.where(scale > 0, scale, 1.0)
        comparable = defined & np.isfinite(c) & np.isfinite(slopes.value + slopes.error)
        wrong = (comparable & ~_agrees(slopes, c, residue)).any(axis=0)
        if wrong.any():
            cause = ", as a custom derivative or stop_gradient can make it" if strict else ""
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
    pruned = edited(closed, eqns=live_equations(jaxpr, outvars), outvars=outvars).jaxpr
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
