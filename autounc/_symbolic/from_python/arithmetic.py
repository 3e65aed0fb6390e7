"""The arithmetic that Python does on plain numbers, of which JAX sees only the result.

It is read from bytecode, since a model typed at a prompt has no source. The source, if there is
one, adds what the compiler has worked out, such as 0.4 / 1.4. The reading ignores jumps and need
not be right: an expression is used only for a number that equals its value.
"""

import ast
import bisect
import contextlib
import dis
import functools
import inspect
import linecache
import math
import operator
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from autounc._symbolic.expression.algebra import add, call, div, mul, neg, power, sqrt, sub
from autounc._symbolic.expression.nodes import PI, Node, rational
from autounc._symbolic.from_jax.constants import constant, exponent_form, is_short

# A kind and its parts, such as ("*", ("local", "g"), ("number", 2)). None is anything else.
Tree = tuple[Any, ...] | None

_LOOP_ITEM = ("item",)
_NO_EFFECT = ("PRECALL", "KW_NAMES", "EXTENDED_ARG", "NOP", "RESUME", "NOT_TAKEN")
_OPERATORS: dict[str, tuple[Callable[..., Any], Callable[..., Node]]] = {
    "+": (operator.add, add),
    "-": (operator.sub, sub),
    "*": (operator.mul, mul),
    "/": (operator.truediv, div),
    "**": (operator.pow, lambda a, b: power(a, exponent_form(b))),
    "negative": (operator.neg, neg),
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_RULES: dict[str, Callable[..., Node]] = {
    **{
        name: functools.partial(call, name) for name in ("exp", "log", "log10", "sin", "cos", "tan")
    },
    "sqrt": sqrt,
    "radians": lambda x: div(mul(PI, x), rational(180)),
}
_FUNCTIONS = {id(getattr(home, name)): _RULES[name] for home in (math, np) for name in _RULES}
_FUNCTIONS[id(np.deg2rad)] = _RULES["radians"]


class Bytecode:
    """What each operation of a function works on, and what is assigned to each variable."""

    def __init__(self, code: CodeType) -> None:
        self._file = code.co_filename
        self._offsets: list[int] = []
        self._operands: list[list[Tree]] = []
        self._stack: list[Tree] = []
        # In the order written.
        self.assigned: dict[str, list[Tree]] = {}
        for instruction in dis.get_instructions(code):
            self._offsets.append(instruction.offset)
            self._operands.append(self._step(instruction))

    def operands_at(self, offset: int) -> list[Tree]:
        return self._operands[bisect.bisect_right(self._offsets, offset) - 1]

    def is_loop_variable(self, name: str) -> bool:
        return all(tree is _LOOP_ITEM for tree in self.assigned.get(name, [None]))

    def _pop(self, count: int) -> list[Tree]:
        return [self._stack.pop() if self._stack else None for _ in range(count)][::-1]

    def _step(self, instruction: dis.Instruction) -> list[Tree]:
        """Follow one instruction, and return its operands if it may call JAX."""
        op, given = instruction.opname, instruction.argval
        if op in ("BINARY_OP", "COMPARE_OP"):
            operands = self._pop(2)
            self._stack.append((instruction.argrepr.removesuffix("="), *operands))
            return operands
        if op in ("CALL", "CALL_KW"):
            # The function stands beside an empty slot, on a side that depends on the version.
            first, second, *operands = self._pop(given + 2 + (op == "CALL_KW"))
            self._stack.append(("call", first or second, *operands))
            return operands
        if op.startswith(("LOAD_FAST", "STORE_FAST", "LOAD_DEREF", "STORE_DEREF")):
            # Newer versions join two of these into one instruction.
            verbs = [word for word in op.split("_") if word in ("LOAD", "STORE")]
            for verb, name in zip(verbs, given if len(verbs) > 1 else [given], strict=True):
                if verb == "LOAD":
                    self._stack.append(("local", name))
                elif (tree := self._pop(1)[0]) != ("local", name):
                    self.assigned.setdefault(name, []).append(tree)
        elif op == "LOAD_CONST" and isinstance(given, float) and not is_short(given):
            self._stack.append(self._as_typed(given, instruction.positions))
        elif op not in _NO_EFFECT:
            self._other(
                op, given, dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
            )
        return []

    def _as_typed(self, number: float, place: dis.Positions | None) -> Tree:
        tree = None
        if place and place.lineno and place.lineno == place.end_lineno:
            line = linecache.getline(self._file, place.lineno).encode()
            with contextlib.suppress(SyntaxError, ValueError):
                tree = _tree(
                    ast.parse(line[place.col_offset : place.end_col_offset], mode="eval").body
                )
        # The file may have changed since it was compiled.
        spelling = Scope({}, {}, {}).spelling(tree)
        return tree if spelling and spelling.value == number else ("number", number)

    def _other(self, op: str, given: Any, growth: int) -> None:
        tree: Tree = None
        if op in ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_GLOBAL"):
            tree = ("global" if op == "LOAD_GLOBAL" else "number", given)
        elif op in ("LOAD_ATTR", "LOAD_METHOD"):
            tree, growth = ("attribute", *self._pop(1), given), growth + 1
        elif op == "UNARY_NEGATIVE":
            tree, growth = ("negative", *self._pop(1)), 1
        elif op == "FOR_ITER":
            tree = _LOOP_ITEM
        elif op == "UNPACK_SEQUENCE":
            self._stack += [_LOOP_ITEM if self._pop(1)[0] is _LOOP_ITEM else None] * given
            return
        elif growth <= 0:
            self._pop(1 - growth)
            growth = 1
        self._stack += [*[None] * (growth - 1), tree]


def _tree(source: ast.expr) -> Tree:
    if isinstance(source, ast.BinOp):
        return (_SIGNS.get(type(source.op)), _tree(source.left), _tree(source.right))
    if isinstance(source, ast.UnaryOp) and isinstance(source.op, ast.USub):
        return ("negative", _tree(source.operand))
    return ("number", source.value) if isinstance(source, ast.Constant) else None


@functools.lru_cache(maxsize=256)
def bytecode_of(code: CodeType) -> Bytecode:
    return Bytecode(code)


def is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


class Spelling(NamedTuple):
    """A number, and the formula that gave it."""

    value: float
    node: Node


class Scope(NamedTuple):
    """The variables of a function that is running. `constants` are those with a name in print."""

    local: Mapping[str, Any]
    module: Mapping[str, Any]
    constants: Mapping[str, Spelling]

    def spelling(self, tree: Tree) -> Spelling | None:
        """None unless the tree is arithmetic on plain numbers."""
        try:
            with np.errstate(all="ignore"):
                return self._spelling(tree)
        except (ArithmeticError, TypeError, ValueError):
            return None

    def _spelling(self, tree: Tree) -> Spelling | None:
        kind, *parts = tree or (None,)
        if kind == "local" and parts[0] in self.constants:
            return self.constants[parts[0]]
        if kind == "call":
            function = self._object(parts.pop(0))
            rule = _FUNCTIONS.get(id(function)) if len(parts) == 1 else None
        elif kind in _OPERATORS:
            function, rule = _OPERATORS[kind]
        else:
            value = self._object(tree)
            return Spelling(float(value), constant(float(value))) if is_number(value) else None
        found = [spelling for part in parts if rule and (spelling := self._spelling(part))]
        if rule is None or len(found) < len(parts):
            return None
        values, nodes = zip(*found, strict=True)
        return Spelling(float(function(*values)), rule(*nodes))

    def _object(self, tree: Tree) -> Any:
        kind, *parts = tree or (None,)
        if kind == "attribute":
            # A property is the user's code, and is not run.
            return inspect.getattr_static(self._object(parts[0]), parts[1], None)
        if kind in ("local", "global"):
            return (self.local if kind == "local" else self.module).get(parts[0])
        return parts[0] if kind == "number" else None
