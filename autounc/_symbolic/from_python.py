"""What a jaxpr forgets: the names and the plain arithmetic in the user's code.

This is the only module that knows Python's frames. `watching` leaves what it learns in the trace as
marks, each the parameter of a `name` equation whose result is unused.

Arithmetic on plain numbers is read from bytecode, since a model typed at a prompt has no source.
A source adds what the compiler has worked out, such as 0.4 / 1.4. The reading ignores jumps and
need not be right: an expression is used only for a number that equals its value.

Every operation on a traced value is a call into JAX. Looking at the caller's variables at each
call and at each return therefore shows every value that they take, before it is used.
"""

import ast
import bisect
import contextlib
import dis
import functools
import inspect
import itertools
import linecache
import math
import operator
import os
import sys
import sysconfig
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from autounc._symbolic.expression.algebra import PI, E, Node, call, named, power, rational, sqrt
from autounc._symbolic.expression.numbers import constant, exponent_form, is_short


@dataclass(frozen=True, eq=False)
class Local:
    """A local variable has taken the equation's operand as its value."""

    name: str
    # A serial number for one call of one function, and how many of the user's functions are open.
    call: int
    depth: int
    # Whether the value came in with the call, rather than by an assignment.
    is_parameter: bool
    # The value, where it is a plain number. The operand then means nothing.
    constant: Node | None = None


@dataclass(frozen=True, eq=False)
class Operands:
    """How the author wrote the plain numbers in the operation that follows."""

    numbers: Mapping[float, Node]


def mark_of(equation: Any) -> Local | Operands | None:
    mark = equation.params.get("name") if equation.primitive.name == "name" else None
    return mark if isinstance(mark, Local | Operands) else None


# A kind and its parts, such as ("*", ("local", "g"), ("number", 2)). None is anything else.
Tree = tuple[Any, ...] | None

_LOOP_ITEM = ("item",)
_NO_EFFECT = ("PRECALL", "KW_NAMES", "EXTENDED_ARG", "NOP", "RESUME", "NOT_TAKEN")
# These work on numbers and on formulas alike.
_OPERATORS: dict[str, Callable[..., Any]] = {"+": operator.add, "-": operator.sub}
_OPERATORS |= {"*": operator.mul, "/": operator.truediv, "negative": operator.neg}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_RULES: dict[str, Callable[..., Node]] = {
    **{f: functools.partial(call, f) for f in ("exp", "log", "log10", "sin", "cos", "tan")},
    "sqrt": sqrt,
    "radians": lambda x: PI * x / rational(180),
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
            growth = dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
            self._other(op, given, growth)
        return []

    def _as_typed(self, number: float, place: dis.Positions | None) -> Tree:
        tree = None
        if place and place.lineno and place.lineno == place.end_lineno:
            line = linecache.getline(self._file, place.lineno).encode()
            source = line[place.col_offset : place.end_col_offset]
            with contextlib.suppress(SyntaxError, ValueError):
                tree = _tree(ast.parse(source, mode="eval").body)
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


bytecode_of = functools.lru_cache(maxsize=256)(Bytecode)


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
        elif kind == "**":
            function, rule = operator.pow, lambda a, b: power(a, exponent_form(b))
        elif kind in _OPERATORS:
            function = rule = _OPERATORS[kind]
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


# Several times what the largest model with a formula needs. Long Python loops reach this limit.
MAX_INSPECTIONS = 20_000
_LIBRARIES = ("autounc", "jax", "jaxlib", "numpy")
_FOLDERS = [sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")]
_FOLDERS.append(os.path.dirname(os.path.dirname(jax.__file__)))
_INSTALLED = ("<frozen", *(f"{folder}{os.sep}" for folder in _FOLDERS))
_calls = itertools.count()


def watching(model: Callable[..., Any], trace: Callable[[], Any]) -> Any:
    """Run a function that traces the model, so that its jaxpr gets marks.

    Python's hooks belong to one thread. The profiler's is used if it is free. Otherwise the
    debugger's is borrowed and put back, which cannot be done with a profiler written in C. The
    model has been traced once already, so a debugger or a coverage tool misses none of its lines.
    """
    recorder = _Recorder(_package_of(model))
    borrowed = sys.getprofile() is not None
    install: Callable[[Any], None] = sys.settrace if borrowed else sys.setprofile
    before = sys.gettrace() if borrowed else None
    install(recorder.notice)
    try:
        return trace()
    finally:
        install(before)


def _package_of(model: Any) -> str:
    model = inspect.unwrap(model)
    if isinstance(model, functools.partial):
        return _package_of(model.func)
    return str(getattr(model, "__module__", "")).partition(".")[0]


@dataclass
class _Call:
    """What is known of one of the user's functions while it runs."""

    number: int
    depth: int
    values: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Spelling] = field(default_factory=dict)


class _Recorder:
    def __init__(self, package: str) -> None:
        self._package = package
        self._open: dict[FrameType, _Call] = {}
        # An inner function sees the constants of the one around it, and must call them the same.
        self._constants: dict[tuple[str, float], Node] = {}
        self._inspections = 0

    def notice(self, frame: FrameType, event: str, _: Any) -> Any:
        """Serves as either kind of hook."""
        if event == "call":
            is_user_code = self._is_user_code(frame)
            if is_user_code or frame.f_back in self._open:
                self._guarded(self._called, frame, is_user_code)
            return self.notice if is_user_code else None
        if event == "return" and frame in self._open:
            self._guarded(self._mark_variables, frame)
            del self._open[frame]
        return self.notice

    def _guarded(self, step: Callable[..., Any], *arguments: Any) -> None:
        self._inspections += 1
        if self._inspections <= MAX_INSPECTIONS:
            # An error here would be raised inside the model, and only a name is at stake.
            with contextlib.suppress(Exception):
                step(*arguments)

    def _is_user_code(self, frame: FrameType) -> bool:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in _LIBRARIES or not frame.f_code.co_flags & inspect.CO_OPTIMIZED:
            return False
        return package == self._package or not frame.f_code.co_filename.startswith(_INSTALLED)

    def _called(self, frame: FrameType, is_user_code: bool) -> None:
        caller, numbers = frame.f_back, {}
        if caller is not None and caller in self._open:
            scope = self._mark_variables(caller)
            trees = bytecode_of(caller.f_code).operands_at(caller.f_lasti)
            numbers = dict(x for x in map(scope.spelling, trees) if x and _reads_better(x))
        if is_user_code:
            self._open[frame] = _Call(next(_calls), len(self._open))
            self._mark_variables(frame, passed=numbers)
        else:
            checkpoint_name(0.0, cast(Any, Operands(numbers)))

    def _mark_variables(self, frame: FrameType, passed: dict[float, Node] | None = None) -> Scope:
        """Mark the variables that have changed. `passed` is given as the function starts."""
        call, code, bytecode = self._open[frame], frame.f_code, bytecode_of(frame.f_code)
        scope = Scope(dict(frame.f_locals), frame.f_globals, call.constants)
        starting = passed is not None
        for name in scope.local if starting else bytecode.assigned:
            value: Any = scope.local.get(name)
            if call.values.get(name) is value:
                continue
            call.values[name] = value
            call.constants.pop(name, None)
            if not name.isidentifier() or name[0] == "_" or bytecode.is_loop_variable(name):
                continue
            mark: Any = functools.partial(Local, name, call.number, call.depth, starting)
            if isinstance(value, jax.core.Tracer):
                if not (starting and (name in code.co_freevars or code.co_name == "<lambda>")):
                    checkpoint_name(value, mark())
            elif is_number(value) and constant(float(value)) not in (PI, E):
                known = map(scope.spelling, bytecode.assigned.get(name, ()))
                numbers = passed if passed is not None else dict(filter(None, known))
                node = self._constant(name, float(value), numbers)
                call.constants[name] = Spelling(float(value), node)
                checkpoint_name(0.0, mark(constant=node))
        return scope

    def _constant(self, name: str, value: float, numbers: dict[float, Node]) -> Node:
        if (name, value) not in self._constants:
            node = numbers.get(value)
            if node is None or not _reads_better(Spelling(value, node)):
                node = constant(value)
            self._constants[name, value] = node if node.op == "named" else named(name, node)
        return self._constants[name, value]


def _reads_better(spelling: Spelling) -> bool:
    """Whether a formula is better to read than its value: κ − 1 is, and 0.05·1000 is not."""
    value, node = spelling
    is_long = not is_short(value) and node is not constant(value)
    return node.op != "missing" and (node.has_name or is_long)
