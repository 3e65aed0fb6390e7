"""Arrays of formulas: moving their elements about, sums and products, and small linear algebra."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from jax import lax

from autounc._symbolic.expression.algebra import mul
from autounc._symbolic.expression.nodes import ONE, ZERO, NoFormula, rational
from autounc._symbolic.from_jax.primitives import Element, plain_rule

Params = dict[str, Any]


def each(rule: Callable[..., Any], *operands: np.ndarray) -> np.ndarray:
    """A rule applied element by element, with broadcasting."""
    together = np.broadcast(*operands)
    return _array([rule(*elements) for elements in together], together.shape)


def _array(elements: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(elements, dtype=object, count=len(elements)).reshape(shape)


# Primitives that move elements and are not among the `REARRANGEMENTS`, with the positions of the
# operands that hold the elements. The other operands are indices.
MOVES = {
    **dict.fromkeys(("gather", "dynamic_slice", "rev", "tile"), slice(1)),
    **dict.fromkeys(("dynamic_update_slice", "pad"), slice(2)),
    **dict.fromkeys(("device_put", "optimization_barrier"), slice(None)),
    "scatter": slice(0, 3, 2),
}


def move(primitive: Any, params: Params, operands: list[Any], fill: Element) -> list[np.ndarray]:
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
        each(lambda serial: elements[int(serial)], np.asarray(result))
        for result in (results if primitive.multiple_results else [results])
    ]


def scatter(op: str, kind: str, params: Params, *operands: Any) -> np.ndarray:
    """`x.at[indices].add(updates)` and its kin. JAX says where each update lands."""
    target, indices, updates = operands
    result, combine = target.flatten(), plain_rule(op, kind)
    for position, update in enumerate(updates.flat):
        marked = np.eye(1, updates.size, position).reshape(updates.shape)
        landed = lax.scatter_add(
            np.zeros(target.shape),
            indices,
            marked,
            params["dimension_numbers"],
            mode=params["mode"],
        )
        for place in np.flatnonzero(np.asarray(landed)):
            result[place] = combine(result[place], update)
    return result.reshape(target.shape)


def fold(op: str, kind: str, elements: list[Any]) -> Element:
    rule = plain_rule(op, kind)
    if op == "add":
        return rule(ZERO, *elements)
    if op == "mul" and kind != "c":
        return mul(*elements)
    return reduce(rule, ([ONE] if op == "mul" else []) + elements)


def reduction(op: str, kind: str, x: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    shape = tuple(x.shape[axis] for axis in kept)
    rows = x.transpose([*kept, *axes]).reshape(prod(shape), prod(x.shape[axis] for axis in axes))
    return _array([fold(op, kind, list(row)) for row in rows], shape)


def cumulation(op: str, kind: str, x: np.ndarray, params: Params) -> np.ndarray:
    step = -1 if params["reverse"] else 1
    moved = np.moveaxis(x, params["axis"], -1)[..., ::step]
    rows = moved.reshape(prod(moved.shape[:-1]), moved.shape[-1])
    totals = [total for row in rows for total in accumulate(row, plain_rule(op, kind))]
    return np.moveaxis(_array(totals, moved.shape)[..., ::step], -1, params["axis"])


def dot(kind: str, a: np.ndarray, b: np.ndarray, dimension_numbers: Any) -> np.ndarray:
    def arranged(x: np.ndarray, summed: Any, batch: Any) -> tuple[np.ndarray, list[int]]:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [prod(x.shape[axis] for axis in group) for group in (batch, free, summed)]
        return x.transpose([*batch, *free, *summed]).reshape(sizes), [x.shape[i] for i in free]

    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers
    left, a_free = arranged(a, a_summed, a_batch)
    right, b_free = arranged(b, b_summed, b_batch)
    products = each(plain_rule("mul", kind), left[:, :, None], right[:, None])
    shape = [a.shape[axis] for axis in a_batch] + a_free + b_free
    return reduction("add", kind, products, (3,)).reshape(shape)


def library_array(name: str | None, kind: str, operands: list[np.ndarray]) -> np.ndarray | None:
    """The result of a JAX function on whole arrays, where its own steps would read badly."""
    first, last = operands[0], operands[-1]
    if name == "polyval" and len(operands) == 2 and first.ndim == 1:
        return each(lambda x: _polynomial(kind, list(first), x), last)
    if first.shape not in [(n, n) for n in range(1, 5)]:
        return None
    if name == "det" and len(operands) == 1:
        return _array([_determinant(kind, first)], ())
    if name == "inv" and len(operands) == 1:
        return _solution(kind, first, each(rational, np.eye(len(first), dtype=int).astype(object)))
    if name == "solve" and len(operands) == 2 and last.ndim <= 2:
        return _solution(kind, first, last.reshape(len(first), -1)).reshape(last.shape)
    return None


def _polynomial(kind: str, coefficients: list[Element], x: Element) -> Element:
    times, raised = plain_rule("mul", kind), plain_rule("pow", kind)
    degrees = range(len(coefficients) - 1, -1, -1)
    terms = [times(c, raised(x, rational(n))) for c, n in zip(coefficients, degrees, strict=True)]
    return fold("add", kind, terms)


def _determinant(kind: str, matrix: np.ndarray) -> Element:
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(kind, np.delete(matrix[1:], j, axis=1)) for j in range(len(matrix)))
    terms = [
        fold("mul", kind, [rational((-1) ** j), matrix[0, j], minor])
        for j, minor in enumerate(minors)
    ]
    return fold("add", kind, terms)


def _solution(kind: str, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Cramer's rule."""
    solution, bottom = np.empty(columns.shape, dtype=object), _determinant(kind, matrix)
    for i, j in np.ndindex(columns.shape):
        replaced = matrix.copy()
        replaced[:, i] = columns[:, j]
        solution[i, j] = plain_rule("div", kind)(_determinant(kind, replaced), bottom)
    return solution
