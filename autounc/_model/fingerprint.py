"""A hashable summary of a trace, equal for two traces only if they compute the same thing."""

import dataclasses
import functools
import types
import weakref
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


class Fingerprint(NamedTuple):
    """`hides_rules` is true if custom derivative rules were passed over.

    JAX keeps such a rule as a Python function, which may read anything. Equal keys then mean
    equal values, but not equal derivatives.
    """

    key: Hashable
    hides_rules: bool
    # Python functions that the compiled code will call, and whose closures may yet change.
    callbacks: tuple[Any, ...] = ()


# The parameters in which custom_jvp and custom_vjp keep their rules.
_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})
_PLAIN = (int, str, type(None), np.dtype, type, types.CodeType)
_CONTAINERS = (tuple, list, dict, type(None))
# JAX reuses the traces of its own jitted functions, so these need summarising once only.
_known: weakref.WeakKeyDictionary[Any, Fingerprint] = weakref.WeakKeyDictionary()


def fingerprint(closed: Any) -> Fingerprint:
    """Summarise a jaxpr, but not the values of its outermost constants: those are arguments."""
    summariser = _Summariser()
    key = summariser.jaxpr(getattr(closed, "jaxpr", closed))
    return Fingerprint(key, summariser.hides_rules, tuple(summariser.callbacks))


def act_alike(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether two traces' callbacks are the same code with the same closures, as they are now."""
    pairs = zip(first, second, strict=True)
    return all(a is b or _Summariser().value(a) == _Summariser().value(b) for a, b in pairs)


class _Summariser:
    def __init__(self) -> None:
        self.hides_rules = False
        self.callbacks: list[Any] = []
        self.depth = 0

    def jaxpr(self, jaxpr: Any) -> Hashable:
        arguments = [*jaxpr.constvars, *jaxpr.invars]
        numbers = {variable: number for number, variable in enumerate(arguments)}

        def atom(variable: Any) -> Hashable:
            if isinstance(variable, Literal):
                return variable.aval, np.asarray(variable.val).tobytes()
            return numbers[variable]

        steps = []
        for equation in jaxpr.eqns:
            rules = _RULES.intersection(equation.params)
            self.hides_rules |= bool(rules)
            if "callback" in equation.params:
                self.callbacks.append(equation.params["callback"])
            given = [(k, self.value(v)) for k, v in equation.params.items() if k not in rules]
            steps.append((equation.primitive, *map(atom, equation.invars), *given))
            for variable in equation.outvars:
                numbers[variable] = len(arguments)
                arguments.append(variable)
        kinds = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
        return tuple(kinds), tuple(steps), tuple(map(atom, jaxpr.outvars))

    def value(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, tuple | list):
            return tuple(map(self.value, value))
        if isinstance(value, Jaxpr | ClosedJaxpr):
            return self._nested(value)
        if isinstance(value, float | np.ndarray | np.generic | jax.Array):
            return _array_key(value)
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
        if (known := _known.get(nested)) is None:
            known = fingerprint(nested)
            constants = tuple(map(_array_key, getattr(nested, "consts", ())))
            known = _known[nested] = known._replace(key=_HashedOnce((known.key, constants)))
        self.hides_rules |= known.hides_rules
        self.callbacks += known.callbacks
        return known.key


def _array_key(array: Any) -> Hashable:
    if isinstance(array, jax.core.Tracer):
        return jax.typeof(array)  # Its value can reach compiled code only as an argument.
    try:
        host = np.asarray(array)
    except TypeError:  # A random key.
        return object()
    return host.dtype, host.shape, host.tobytes()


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


class _HashedOnce:
    """Python hashes a tuple anew each time, and these can be long."""

    def __init__(self, key: Hashable) -> None:
        self.key, self.hash = key, hash(key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _HashedOnce) and self.hash == other.hash and self.key == other.key
