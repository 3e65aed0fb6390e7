"""A traced model, and the kernels that are compiled from it when its fingerprint is new."""

import collections
import dataclasses
import functools
import hashlib
import math
import threading
import types
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from autounc._arrays import Array, is_staging, is_traced
from autounc._errors import ModelError
from autounc._joint.joint import from_flat
from autounc._model.boxes.black_box import Callback
from autounc._model.boxes.on_host import Runner, has_box, runner
from autounc._model.jaxprs import (
    any_among,
    edited,
    kind_of,
    nested_jaxprs,
    once_for_each_jaxpr,
    opened,
    shape_of,
    varying_variables,
)
from autounc._model.outputs import Outputs, flat_vector
from autounc._public_calls import lenient
from autounc._tuning import Tuning, compiler_options

_Result = TypeVar("_Result")


class _Key:
    """The summary of a jaxpr, hashed once, since Python hashes a long tuple anew each time.

    `arrays` has the digest and the size in bytes of each large array that its code would contain.
    """

    def __init__(self, summary: Hashable, arrays: dict[bytes, int]) -> None:
        self.summary, self.hash, self.arrays = summary, hash(summary), arrays

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.hash == other.hash and self.summary == other.summary


class Fingerprint(NamedTuple):
    """`hides_rules` is true if the key leaves out custom derivative rules.

    JAX keeps such a rule as a Python function, which may read anything. Equal keys then mean
    equal values, but not equal derivatives.
    """

    key: _Key
    hides_rules: bool
    # Python functions that the compiled code will call, and whose closures may yet change.
    callbacks: tuple[Any, ...] = ()


# The parameters in which custom_jvp and custom_vjp keep their rules.
_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})
_PLAIN = (int, str, type(None), np.dtype, type, types.CodeType)
_CONTAINERS = (tuple, list, dict, type(None))
# A larger array is known by its digest.
_MOST_BYTES_IN_KEY = 256


def fingerprint(closed: Any) -> Fingerprint:
    """Summarise a jaxpr, but not the values of its outermost constants: those are arguments."""
    summariser = _Summariser()
    return summariser.fingerprint(summariser.jaxpr(getattr(closed, "jaxpr", closed)))


@once_for_each_jaxpr
def _fingerprint_with_constants(body: Any) -> Fingerprint:
    summariser = _Summariser()
    constants = tuple(map(summariser.array, getattr(body, "consts", ())))
    return summariser.fingerprint((summariser.jaxpr(getattr(body, "jaxpr", body)), constants))


def _act_alike(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether two traces' callbacks are the same code with the same closures, as they are now."""
    pairs = zip(first, second, strict=True)
    return all(a is b or _Summariser().value(a) == _Summariser().value(b) for a, b in pairs)


class _Summariser:
    def __init__(self) -> None:
        self.hides_rules = False
        self.callbacks: list[Any] = []
        self.depth = 0
        self.arrays: dict[bytes, int] = {}

    def fingerprint(self, summary: Hashable) -> Fingerprint:
        return Fingerprint(_Key(summary, self.arrays), self.hides_rules, tuple(self.callbacks))

    def jaxpr(self, jaxpr: Any) -> Hashable:
        arguments = [*jaxpr.constvars, *jaxpr.invars]
        numbers = {variable: number for number, variable in enumerate(arguments)}

        def atom(variable: Any) -> Hashable:
            if isinstance(variable, Literal):
                return variable.aval, self.array(variable.val)
            return numbers[variable]

        steps = []
        for equation in jaxpr.eqns:
            given = self.parameters(equation)
            steps.append((equation.primitive, *map(atom, equation.invars), *given))
            for variable in equation.outvars:
                numbers[variable] = len(arguments)
                arguments.append(variable)
        kinds = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
        return tuple(kinds), tuple(steps), tuple(map(atom, jaxpr.outvars))

    def parameters(self, equation: Any) -> list[Hashable]:
        rules = _RULES.intersection(equation.params)
        self.hides_rules |= bool(rules)
        if "callback" in equation.params:
            self.callbacks.append(equation.params["callback"])
        return [(k, self.value(v)) for k, v in equation.params.items() if k not in rules]

    def value(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, tuple | list):
            return tuple(map(self.value, value))
        if isinstance(value, Jaxpr | ClosedJaxpr):
            return self._nested(value)
        if isinstance(value, float | np.ndarray | np.generic | jax.Array):
            return self.array(value)
        if self.depth < 8 and (parts := _parts(value)) is not None:
            self.hides_rules = True
            self.depth += 1
            key = self.value(parts)
            self.depth -= 1
            return key
        try:
            hash(value)
        except TypeError:
            return object()  # Equal to nothing, so the trace is compiled afresh.
        return type(value), value

    def _nested(self, nested: Any) -> Hashable:
        known = _fingerprint_with_constants(nested)
        self.hides_rules |= known.hides_rules
        self.callbacks += known.callbacks
        self.arrays |= known.key.arrays
        return known.key

    def array(self, array: Any) -> Hashable:
        if isinstance(array, jax.core.Tracer):
            return jax.typeof(array)  # Its value can reach compiled code only as an argument.
        try:
            host = np.asarray(array)
        except TypeError:  # A random key.
            return object()
        if len(content := host.tobytes()) > _MOST_BYTES_IN_KEY:
            content = hashlib.sha256(content).digest()
            self.arrays[content] = host.nbytes
        return host.dtype, host.shape, content


def _parts(value: Any) -> list[Any] | None:
    """What a callback or a library's record is made of, since each trace has new ones."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, jax.tree_util.PyTreeDef):
        # Lineax keeps traces in the static fields of its operators.
        nodes = _nodes(value)
        return None if all(n[0] is None or n[0][0] in _CONTAINERS for n in nodes) else nodes
    if isinstance(value, functools.partial):
        return [value.func, value.args, list(value.keywords.items())]
    if isinstance(value, types.FunctionType):
        try:
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
        except ValueError:
            return None
        defaults = [value.__defaults__, list((value.__kwdefaults__ or {}).items())]
        return [value.__code__, id(value.__globals__), defaults, cells]
    if dataclasses.is_dataclass(value) and callable(value) and not isinstance(value, type):
        return [type(value), [getattr(value, f.name, None) for f in dataclasses.fields(value)]]
    module = type(value).__module__
    if module.startswith("equinox.") or module.endswith("control_flow.solves"):
        return [type(value), object.__getstate__(value)]
    return None


def _nodes(structure: Any) -> list[Any]:
    """The type, the static data and the number of children of each node of a pytree."""
    children = structure.children()
    return [(structure.node_data(), len(children)), *(n for x in children for n in _nodes(x))]


class RecentResults:
    """A least-recently-used cache, for results whose key is not the argument that they need."""

    def __init__(self, most: int) -> None:
        self._slot = functools.lru_cache(most)(lambda key: list[Any]())

    def get(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        if not (slot := self._slot(key)):
            slot.append(compute())
        return slot[0]


# From the flat values of every input to the flat outputs. A pytree of the model's constants.
FlatModel = Callable[[Sequence[Array]], Array]
# Called as kernel(flat_model, options, *arrays); the options are hashable.
Kernel = Callable[..., Any]


# The bytes are those of the arrays inside the programs. JAX and XLA hold about five copies.
_MOST_PROGRAMS, _MOST_BYTES = 256, 2**25
_programs: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.Lock()
_MOST_OUTCOMES = 16
_outcomes = RecentResults(_MOST_OUTCOMES)


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """A model as a jaxpr, whose arguments are the inputs at `positions`."""

    closed: Any
    arguments: tuple[str, ...]
    positions: tuple[int, ...]
    outputs: Outputs
    constants: tuple[Array, ...]

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.closed)

    @functools.cached_property
    def boxes(self) -> list[Callback]:
        """The black boxes that the model calls."""
        return [x for x in self.fingerprint.callbacks if isinstance(x, Callback)]

    @functools.cached_property
    def varying(self) -> set[int]:
        """The `id` of each variable that depends on the inputs."""
        return varying_variables(self.closed.jaxpr)

    @functools.cached_property
    def width(self) -> int:
        """The size of the largest array that the inputs give rise to."""
        jaxpr = self.closed.jaxpr
        varying = (x for x in jaxpr.eqns if any_among(x.invars, self.varying))
        sizes = (math.prod(shape_of(x)) for x in jaxpr.invars)
        return max([self.outputs.size, *sizes, *map(_largest_result, varying)])

    def with_outputs(self, outputs: Outputs) -> "Trace":
        """The same trace with another description of its outputs. The fingerprint is kept."""
        other = dataclasses.replace(self, outputs=outputs)
        vars(other)["fingerprint"] = self.fingerprint
        return other

    def rewritten(self, rewrite: Callable[..., ClosedJaxpr], *args: Any, **kwargs: Any) -> "Trace":
        """The trace after one of the rewrites in `jaxprs`, which gets the further arguments."""
        before = ClosedJaxpr(self.closed.jaxpr, self.constants)
        if (after := rewrite(before, *args, **kwargs)) is before:
            return self
        return dataclasses.replace(self, closed=after, constants=tuple(after.consts))

    def up_to(self, variables: Sequence[Any]) -> "Trace":
        """The trace with these variables as its results, which `outputs` does not describe."""
        return self.rewritten(edited, outvars=list(variables))

    def snapshot(self) -> "Trace":
        """A trace for later use, which the user's changes to an array will not reach."""
        copies = (c if isinstance(c, jax.Array) else np.array(c) for c in self.constants)
        return dataclasses.replace(self, constants=tuple(copies))

    def uncompiled(self, values: Sequence[Array]) -> Array:
        """The flat outputs, by one operation after another."""
        return _evaluate(self.closed.jaxpr, self.positions, self.constants, values)

    def run(self, kernel: Kernel, options: Hashable, *arrays: Any) -> Any:
        """The result of a kernel, compiled."""
        return self.compiled(kernel, options, *arrays)(self.constants, *arrays)

    def compiled(
        self, kernel: Kernel, options: Hashable, *arrays: Any, tuning: Tuning = Tuning.PLAIN
    ) -> Callable[..., Any]:
        """A kernel as a compiled function of `constants` and of arrays like those given."""
        evaluate = functools.partial(_evaluate, opened(self.closed), self.positions)

        @lenient  # It may be traced on another thread.
        def program(constants: Sequence[Array], *given: Any) -> Any:
            try:
                return kernel(jax.tree_util.Partial(evaluate, constants), options, *given)
            except NotImplementedError as error:
                if "vmap_method" not in str(error):
                    raise
                raise ModelError(
                    "The model has a callback that JAX cannot run at many points. Give it "
                    'vmap_method="sequential", or use au.black_box in its place.'
                ) from error

        if not (self.fingerprint.hides_rules or self.boxes):
            return cached((self.fingerprint.key, self.positions, kernel, options), program, tuning)
        if is_traced(self.constants, arrays) or (self.boxes and is_staging()):
            return program  # It may yet be differentiated, by custom rules that the key omits.

        given = self.constants, *arrays
        if self._jitted_rules is None:
            return compiled_by_trace(program, given, tuning)

        def attempt() -> tuple[Any, Any]:
            try:
                return compiled_by_trace(program, given, tuning), None
            except TypeError as refusal:  # JAX does not remember that it refused a derivative.
                return refusal, refusal.__traceback__

        leaves, tree = jax.tree.flatten(given)
        key = self.fingerprint.key, self._jitted_rules, self.positions, kernel, options, tuning
        outcome, traceback = _outcomes.get((*key, tree, *map(jax.typeof, leaves)), attempt)
        if isinstance(outcome, TypeError):
            raise outcome.with_traceback(traceback)
        return outcome

    @functools.cached_property
    def _jitted_rules(self) -> tuple[Any, ...] | None:
        """The bodies of its calls of `jit`, if all custom rules are in those and they are small.

        JAX itself keeps the derivatives of such a body, so tracing them again would find no change.
        """
        rest, bodies = _Summariser(), []
        for equation in self.closed.jaxpr.eqns:
            if equation.primitive.name == "jit":
                bodies.append(equation.params["jaxpr"])
            else:
                rest.parameters(equation)
        is_large = sum(self.fingerprint.key.arrays.values()) > _MOST_BYTES // _MOST_OUTCOMES
        return None if rest.hides_rules or self.boxes or is_large else tuple(bodies)


def _largest_result(equation: Any) -> int:
    sizes = (math.prod(shape_of(x)) for x in equation.outvars)
    return max([0, *sizes, *map(_largest_within, nested_jaxprs(equation))])


@once_for_each_jaxpr
def _largest_within(jaxpr: Jaxpr) -> int:
    return max(map(_largest_result, jaxpr.eqns), default=0)


def compiled_by_trace(
    program: Callable[..., Any], arguments: Sequence[Any], tuning: Tuning
) -> Callable[..., Any]:
    """Trace a whole program, derivatives included, and look its code up by that trace.

    Its black boxes are called from Python, between compiled pieces.
    """
    closed, shapes = jax.make_jaxpr(program, return_shape=True)(*arguments)
    if any(map(has_box, closed.jaxpr.eqns)):
        run = runner(closed, _by_fingerprint)
    else:
        run = _by_fingerprint(closed, tuning)
    structure = jax.tree.structure(shapes)
    return lambda *given: jax.tree.unflatten(structure, run(*jax.tree.leaves(given)))


def _by_fingerprint(closed: ClosedJaxpr, tuning: Tuning = Tuning.PLAIN) -> Runner:
    jaxpr, found = opened(closed), fingerprint(closed)
    run = cached(found.key, lambda c, x: jax.core.eval_jaxpr(jaxpr, c, *x), tuning, found.callbacks)
    return lambda *given: run(closed.consts, given)


def cached(
    key: Hashable,
    program: Callable[..., Any],
    tuning: Tuning = Tuning.PLAIN,
    callbacks: Sequence[Any] = (),
) -> Any:
    """The program under `jit`, or an earlier one with the same key.

    Compiled code keeps the callbacks it was made with, so it is reused only if these act alike.
    """
    parts = key if isinstance(key, tuple) else (key,)
    arrays = {k: n for part in parts if isinstance(part, _Key) for k, n in part.arrays.items()}
    key, options = (key, tuning), compiler_options(tuning)
    with _lock:
        function, held, _ = _programs.pop(key, (None, (), {}))
        if function is None or not _act_alike(held, callbacks):
            function, held = jax.jit(program, compiler_options=options), callbacks
            if arrays:
                _make_room_for(arrays)
        _programs[key] = function, held, arrays
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return function


def _make_room_for(arrays: dict[bytes, int]) -> None:
    """Drop the least recently used programs that contain other arrays, down to `_MOST_BYTES`.

    Those with the same arrays stay, or a model that is larger than that would never run warm.
    """
    total = 0
    for key, (_, _, others) in reversed(list(_programs.items())):
        if not others.keys() <= arrays.keys():
            total += sum(others.values())
            if total > _MOST_BYTES:
                del _programs[key]


def argument_for(variable: Var, flat: Array) -> Array:
    """A flat real vector in the shape and type of a variable."""
    return from_flat(flat, shape_of(variable), kind_of(variable) == "c")


def _evaluate(
    jaxpr: Any, positions: Sequence[int], constants: Sequence[Array], values: Sequence[Array]
) -> Array:
    arguments = map(argument_for, jaxpr.invars, (jnp.asarray(values[n]) for n in positions))
    return flat_vector([jnp.asarray(x) for x in jax.core.eval_jaxpr(jaxpr, constants, *arguments)])
