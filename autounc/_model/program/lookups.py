"""Warning of indices out of range and of misused tables, which JAX accepts in silence.

An index past the end reads the last element, and `interp` takes any table and any point. The model
is run at the estimates with a check at each such look-up, which is called a site here. The result
of a faulty one is then perturbed, and there is a warning only if an output changes. So a look-up
that `where` or a mask discards causes none.

`jax.experimental.checkify` does not serve. It knows no tables, and it reports indices that are
discarded, or that a library clamps on purpose. It would also compile for every model.
"""

import contextlib
import functools
import itertools
import linecache
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Var

from autounc._arrays import Array, is_staging, is_traced, namespace, nonzero
from autounc._doubts import warn
from autounc._errors import ModelError
from autounc._model.batching import batch_size, in_batches, tuning_for
from autounc._model.binding import library_folders
from autounc._model.jaxprs import (
    LOOPS,
    REARRANGEMENTS,
    Interpreter,
    called,
    edited,
    kind_of,
    live_equations,
    loop_of,
    nested_jaxprs,
    once_for_each_jaxpr,
    opened,
    shape_of,
)
from autounc._model.outputs import flat_vector
from autounc._model.trace import Trace, argument_for, cached, compiled_by_trace
from autounc._public_calls import lenient

_INDEX = (
    "An index is out of range: {0:.0f}, where the last possible is {2:.0f}. JAX then reads the "
    "nearest element, or drops a write, where NumPy raises an error. Correct the index; if that is "
    "meant, clip it with jnp.clip."
)
_ORDER = (
    "A table is not in rising order: {2:.6g} follows {1:.6g}. interp and searchsorted then give "
    "wrong values. Sort it, or reverse both of its columns with [::-1]."
)
_BEYOND = (
    "A table is read at {0:.6g}, outside its range from {1:.6g} to {2:.6g}, so the value there is "
    "a stand-in that carries no uncertainty. Check the unit, or extend the table; or say what "
    'lies beyond: left= and right= of interp, which may be "extrapolate", or mode= of '
    "map_coordinates."
)
_INTEGERS = (
    "map_coordinates reads a table of integers, so its result is rounded and carries no "
    "uncertainty. Convert the table with .astype(float)."
)
_MESSAGES = _INDEX, _ORDER, _BEYOND, _INTEGERS
_TABLES = "_interp", "searchsorted", "_map_coordinates"
_INDEXING = "gather", "scatter", "dynamic_slice", "dynamic_update_slice"
_JAX = os.path.dirname(jax.__file__) + os.sep
_MODES = jax.lax.GatherScatterMode


def checked_lookups(trace: Trace, values: Sequence[Array]) -> Trace:
    """Warn of faulty look-ups at these flat values, which may have an axis of points first.

    In the trace that is returned, both modes of differentiation clamp an index as the model does.
    """
    sites = _doubtful_sites(trace, values)
    if not sites:
        return trace
    if is_traced(values, trace.constants) or is_staging() or _warn_of_faults(trace, values, sites):
        return trace.rewritten(_clamping)
    return trace


# Finding the look-ups


def _name(equation: JaxprEqn) -> str:
    """That of a primitive, or of one of JAX's own jitted functions."""
    name = equation.primitive.name
    if name == "jit" and _JAX in (equation.params["jaxpr"].jaxpr.debug_info.func_src_info or ""):
        return equation.params["name"]
    return "scatter" if name.startswith("scatter") else name


def _caller(equation: JaxprEqn) -> tuple[Any, Any] | None:
    """The code that asked JAX for an equation, and that of JAX which it called. None within JAX."""
    traceback = equation.source_info.traceback
    codes: Sequence[Any] = traceback.raw_frames()[0] if traceback else ()
    for inner, code in itertools.pairwise(codes):
        if "trace_to_jaxpr" in code.co_name:
            break
        if not code.co_filename.startswith(_JAX):
            return code, inner
    return None


def _names_a_mode(equation: JaxprEqn) -> bool:
    """The trace does not tell a default mode from one that was asked for, but the code does."""
    constants = caller[0].co_consts if (caller := _caller(equation)) else ()
    return any(isinstance(names, tuple) and "mode" in names for names in constants)


def _is_site(equation: JaxprEqn) -> bool:
    """Whether this is a look-up in a table, or the user's own indexing without a stated mode."""
    name, mode = _name(equation), equation.params.get("mode")
    if name not in (*_TABLES, *_INDEXING) or not (caller := _caller(equation)):
        return False
    if name in _TABLES or kind_of(equation.outvars[0]) == "V":
        return name in _TABLES
    code, entry = caller
    is_direct = entry.co_filename.endswith(("array_methods.py", "slicing.py"))
    if not is_direct or code.co_filename.startswith(library_folders()):
        return False
    if name == "gather" and mode != _MODES.CLIP:
        return mode == _MODES.PROMISE_IN_BOUNDS
    return "getitem" in entry.co_name or entry.co_name == "op" or not _names_a_mode(equation)


def _sites_within(equation: JaxprEqn) -> list[JaxprEqn]:
    bodies = () if _name(equation) in _TABLES else nested_jaxprs(equation)
    return [site for body in bodies for site in _sites_of(body)]


@once_for_each_jaxpr
def _sites_of(jaxpr: Any) -> list[JaxprEqn]:
    return [site for x in jaxpr.eqns for site in ([x] if _is_site(x) else _sites_within(x))]


# Enough of NumPy to work out most fixed indices, which then need no compilation.
_ON_HOST: dict[str, Any] = REARRANGEMENTS | {
    "add": lambda p, a, b: [a + b],
    "sub": lambda p, a, b: [a - b],
    "lt": lambda p, a, b: [a < b],
    "select_n": lambda p, which, *cases: [np.choose(which, cases)],
    "convert_element_type": lambda p, x: [x.astype(p["new_dtype"])],
    "iota": lambda p: [np.indices(p["shape"], p["dtype"])[p["dimension"]]],
}


class _KnownOnHost(Interpreter[Array]):
    """Gives each variable its NumPy array, or None if that would take JAX to compute."""

    def constant(self, atom: Any, array: Array | None) -> Array:
        return None if is_traced(array) or kind_of(atom) == "V" else np.asarray(array)

    def apply(self, equation: JaxprEqn, operands: list[Array]) -> Sequence[Array]:
        rule = _ON_HOST.get(equation.primitive.name)
        if rule is None or any(x is None for x in operands):
            return [None] * len(equation.outvars)
        with np.errstate(all="ignore"):
            return list(map(np.asarray, rule(equation.params, *operands)))


def _doubtful_sites(trace: Trace, values: Sequence[Array]) -> list[JaxprEqn]:
    """The look-ups, less those that NumPy shows to be in range."""
    jaxpr = trace.closed.jaxpr
    sites = [site for x in jaxpr.eqns for site in _sites_within(x)]
    if not (outer := [x for x in jaxpr.eqns if _name(x) in (*_TABLES, *_INDEXING)]):
        return sites
    flat = (values[n] for n in trace.positions)
    arguments = [
        argument_for(variable, np.asarray(x)) if x.ndim == 1 and not is_traced(x) else None
        for variable, x in zip(jaxpr.invars, flat, strict=True)
    ]
    wanted = [x for site in outer for x in _places(site, site.invars)]
    part = edited(trace.closed, eqns=live_equations(jaxpr, wanted), outvars=wanted)
    known = iter(_KnownOnHost().run(part, arguments))
    for site in outer:
        places = [next(known) for _ in _places(site, site.invars)]
        is_known = all(x is not None for x in places)
        if (not is_known or any(x.is_faulty.any() for x in _faults(site, places))) and _is_site(
            site
        ):
            sites.append(site)
    return sites


# Judging them


class _Fault(NamedTuple):
    message: str
    # Where it occurs, and the numbers for its message, which broadcast against that.
    is_faulty: Array
    numbers: tuple[Array, Array, Array] = (0.0, 0.0, 0.0)


def _places(site: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    """Those operands of a look-up that say where it looks."""
    name, axes = _name(site), len(shape_of(site.invars[0]))
    spans = {"_interp": (0, 2), "searchsorted": (0, 1), "gather": (1, 2), "scatter": (1, 2)}
    first = 2 if name == "dynamic_update_slice" else 1
    return operands[slice(*spans.get(name, (first, first + axes)))]


def _faults(site: JaxprEqn, places: Sequence[Array]) -> list[_Fault]:
    name, p, shape, xp = _name(site), site.params, shape_of(site.invars[0]), namespace(*places)
    if name in _INDEXING:
        sizes = p.get("slice_sizes") or (shape_of(site.invars[1]) if "update" in name else 1)
        last = np.subtract(shape, sizes)
        if name in ("gather", "scatter"):
            numbers = p["dimension_numbers"]
            axes = getattr(numbers, "start_index_map", None)
            axes = numbers.scatter_dims_to_operand_dims if axes is None else axes
            index, last, lengths = places[0], last[list(axes)], np.take(shape, axes)
        else:
            index = xp.stack([x.astype(int) for x in places] or [np.zeros(0)])
            lengths = np.array(shape)
        # JAX has added the length to an index that was negative.
        written = xp.where(index < 0, index - lengths, index)
        return [_Fault(_INDEX, (index < 0) | (index > last), (written, 0.0, last))]
    body = p["jaxpr"].jaxpr
    steps = {_name(x) for x in body.eqns}
    if name == "_map_coordinates":
        if kind_of(site.outvars[0]) in "iu" and "floor" in steps:
            return [_Fault(_INTEGERS, np.array(True))]
        ranges = zip(places, shape, strict=False)
        return [] if _names_a_mode(site) else [_beyond(x, 0.0, n - 1.0) for x, n in ranges]
    table = places[-1]
    has_sorter = (len(places), len(site.invars)) == (1, 3)
    if table.ndim != 1 or len(table) < 2 or "sort" in steps or has_sorter:
        return []  # It is mapped, periodic or given with its order.
    faults = [_Fault(_ORDER, table[1:] < table[:-1], (0.0, table[:-1], table[1:]))]
    if name == "_interp":
        # An end is clamped if a comparison selects a table element, and not left= or right=.
        makers = {id(x): _name(equation) for equation in body.eqns for x in equation.outvars}
        chosen = [
            [makers.get(id(x)) for x in e.invars[:2]] for e in body.eqns if _name(e) == "_where"
        ]
        held = ["lt", "squeeze"] in chosen[-2:], ["gt", "squeeze"] in chosen[-2:]
        faults.append(_beyond(places[0], table[0], table[-1], held))
    return faults


def _beyond(x: Array, low: Array, high: Array, held: tuple[bool, bool] = (True, True)) -> _Fault:
    slack = 1e-9 * (high - low)
    is_faulty = ((x < low - slack) & held[0]) | ((x > high + slack) & held[1])
    return _Fault(_BEYOND, is_faulty, (x, low, high))


def _perturbed(site: JaxprEqn, fault: _Fault, result: Array, amount: Array) -> Array:
    """Change the faulty elements of a result: unequally, and so little that a loop still ends."""
    is_faulty = fault.is_faulty
    if _name(site) == "gather":
        offsets = site.params["dimension_numbers"].offset_dims
        is_faulty = jnp.expand_dims(is_faulty.any(axis=-1), offsets)
    elif fault.message != _BEYOND or is_faulty.shape != result.shape:
        is_faulty = is_faulty.any()
    if not jnp.issubdtype(result.dtype, jnp.inexact):
        return jnp.where(is_faulty & (amount > 0), result ^ True, result)
    uneven = 2 + jnp.cos(1.0 * jnp.arange(result.size)).reshape(result.shape)
    change = amount * uneven * nonzero(abs(result).max(initial=0.0))
    return jnp.where(is_faulty, result + change, result).astype(result.dtype)


class _LookupChecker(Interpreter[Array]):
    """Runs a model. `found` is the first fault of a site that is `watched`, or starts with −1.

    It holds the site's number, that of the message, and the numbers for that.
    """

    def __init__(self, sites: Sequence[JaxprEqn], watched: Array, amounts: Array) -> None:
        self._numbers = {id(site): number for number, site in enumerate(sites)}
        self._watched, self._amounts, self.found = watched, amounts, jnp.full(5, -1.0)
        self._blank = jax.make_jaxpr(lambda: ())()

    def constant(self, atom: Any, array: Array | None) -> Array:
        return array

    def apply(self, equation: JaxprEqn, operands: list[Array]) -> Sequence[Array]:
        if _sites_within(equation) and (results := self._entered(equation, operands)) is not None:
            return results
        given, made = ([Var(x.aval) for x in side] for side in (equation.invars, equation.outvars))
        step = equation.replace(invars=[*given], outvars=made)
        alone = edited(self._blank, invars=given, eqns=[step], outvars=made)
        results = jax.core.eval_jaxpr(alone.jaxpr, (), *operands)
        number = self._numbers.get(id(equation))
        places = [] if number is None else list(map(jnp.asarray, _places(equation, operands)))
        for fault in _faults(equation, places) if places else ():
            if not fault.is_faulty.size:
                continue
            is_faulty, *numbers = map(
                jnp.ravel, jnp.broadcast_arrays(fault.is_faulty, *fault.numbers)
            )
            first = (x[is_faulty.argmax()] for x in numbers)
            record = jnp.array([number, _MESSAGES.index(fault.message), *first], float)
            is_first = is_faulty.any() & self._watched[number] & (self.found[0] < 0)
            self.found = jnp.where(is_first, record, self.found)
            results[0] = _perturbed(equation, fault, jnp.asarray(results[0]), self._amounts[number])
        return results

    def _within(self, body: Any, found: Array, *arguments: Array) -> tuple[Array, list[Array]]:
        self.found = found
        results = self.run(body, arguments)
        return self.found, results

    def _entered(self, equation: JaxprEqn, operands: list[Array]) -> Sequence[Array] | None:
        name, p = equation.primitive.name, equation.params
        if body := called(equation):
            return self.run(body, operands)
        if name == "cond":
            branches = [functools.partial(self._within, branch) for branch in p["branches"]]
            self.found, results = jax.lax.switch(operands[0], branches, self.found, *operands[1:])
            return results
        if name not in LOOPS:
            return None
        loop = loop_of(equation, operands)
        if loop.condition and shape_of(loop.condition.jaxpr.outvars[0]):
            return None  # It is mapped, and its copies end after different numbers of iterations.
        start, count = (self.found, list(loop.state)), len(loop.state)

        def turn(state: Any, elements: Sequence[Array] = ()) -> Any:
            found, results = self._within(loop.body, state[0], *loop.fixed, *state[1], *elements)
            return (found, results[:count]), results[count:]

        def goes_on(state: Any) -> Array:
            test: Any = loop.condition
            return jax.core.eval_jaxpr(test.jaxpr, test.consts, *loop.condition_fixed, *state[1])[0]

        stacked: list[Array] = []
        if name == "while":
            last = jax.lax.while_loop(goes_on, lambda state: turn(state)[0], start)
        else:
            last, stacked = jax.lax.scan(turn, start, list(loop.scanned), p["length"], p["reverse"])
        self.found = last[0]
        return [*last[1], *stacked]


def _warn_of_faults(trace: Trace, values: Sequence[Array], sites: list[JaxprEqn]) -> bool:
    """Warn once a line of each faulty look-up that affects an output. Return whether any did."""
    jaxpr, values = opened(trace.closed), [values[position] for position in trace.positions]
    mapped, batch = tuple(n for n, x in enumerate(values) if x.ndim > 1), batch_size(trace)

    @lenient
    def program(part: int, constants: Any, values: Any, watched: Array, amounts: Array) -> Array:
        def at(point: Sequence[Array]) -> Array:
            flat = dict(enumerate(values)) | dict(zip(mapped, point, strict=True))
            arguments = list(map(argument_for, jaxpr.invars, flat.values()))
            checker = _LookupChecker(sites, watched, amounts)
            results = checker.run(ClosedJaxpr(jaxpr, constants), arguments)
            return flat_vector(list(map(jnp.asarray, results))) if part else checker.found

        points = [values[n] for n in mapped]
        return in_batches(at, points, batch) if mapped else at(())[None]

    def run(part: int, amounts: np.ndarray) -> np.ndarray:
        """Part 0 is the first fault, for which only the indices are computed. 1 is the outputs."""
        key = _warn_of_faults, trace.fingerprint.key, places, len(sites), mapped, part
        tuning = tuning_for(trace, max((len(values[n]) for n in mapped), default=1), values)
        whole, given = functools.partial(program, part), (trace.constants, values, watched, amounts)
        if trace.boxes:
            return np.asarray(compiled_by_trace(whole, given, tuning)(*given))
        return np.asarray(cached(key, whole, tuning, trace.fingerprint.callbacks)(*given))

    ids, lines = set(map(id, sites)), set[str]()
    places = tuple(n for n, x in enumerate(jaxpr.eqns) if id(x) in ids)
    watched, zeros = np.ones(len(sites), bool), np.zeros(len(sites))
    # If the model fails, the method that runs it will say why.
    with contextlib.suppress(jax.errors.JaxRuntimeError, ModelError):
        while ((found := run(0, zeros))[:, 0] >= 0).any():
            number, message, *numbers = found[(found[:, 0] >= 0).argmax()]
            line, watched[int(number)] = _line(sites[int(number)]), False
            if line not in lines:
                before, after = run(1, zeros), run(1, 1e-3 * (np.arange(len(sites)) == number))
                # A solver that leaves a table on its way may converge to a slightly different root.
                if not np.allclose(before, after, rtol=1e-12, atol=0.0, equal_nan=True):
                    warn(_MESSAGES[int(message)].format(*numbers) + line)
                    lines.add(line)
    return bool(lines)


def _line(site: JaxprEqn) -> str:
    frames: Any = site.source_info.traceback
    for frame in frames.frames:
        if not frame.file_name.startswith(library_folders()):
            text = linecache.getline(frame.file_name, frame.line_num).strip()
            where = f" See line {frame.line_num} of {os.path.basename(frame.file_name)}"
            return f"{where}: {text}" if text else f"{where}."
    return ""


def _clamping(jaxpr: Any) -> Any:
    """JAX's reverse mode drops an index that it was promised is in range, and the model clamps."""

    def rewritten(value: Any) -> Any:
        if isinstance(value, tuple) and value and hasattr(value[0], "eqns"):
            return tuple(map(_clamping, value))
        return _clamping(value) if hasattr(value, "eqns") else value

    def clamping(x: JaxprEqn) -> JaxprEqn:
        if _name(x) == "gather" and x.params["mode"] == _MODES.PROMISE_IN_BOUNDS:
            return x.replace(params=x.params | {"mode": _MODES.CLIP})
        if _sites_within(x):
            return x.replace(params={key: rewritten(value) for key, value in x.params.items()})
        return x

    equations = list(map(clamping, jaxpr.eqns))
    if isinstance(jaxpr, ClosedJaxpr):
        return edited(jaxpr, eqns=equations)
    return jaxpr.replace(eqns=equations)
