"""Watches the user's functions while JAX traces them, and marks their local variables.

Every operation on a traced value is a call into JAX. Looking at the caller's variables at each
call and at each return therefore shows every value that they take, before it is used.
"""

import contextlib
import functools
import inspect
import itertools
import os
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, TypeVar

import jax
from jax.ad_checkpoint import checkpoint_name

from autounc._symbolic.expression.algebra import E
from autounc._symbolic.expression.nodes import PI, Node, named, walk
from autounc._symbolic.from_jax.constants import constant, is_short
from autounc._symbolic.from_python.arithmetic import Scope, Spelling, bytecode_of, is_number
from autounc._symbolic.from_python.marks import Local, Operands

_Result = TypeVar("_Result")

# Several times what the largest model with a formula needs. Long Python loops reach this limit.
MAX_INSPECTIONS = 20_000
_LIBRARIES = ("autounc", "jax", "jaxlib", "numpy")
_calls = itertools.count()


def watching(model: Callable[..., Any], trace: Callable[[], _Result]) -> _Result:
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


@functools.cache
def _installed() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths[key] for key in ("stdlib", "purelib", "platlib")]
    folders.append(os.path.dirname(os.path.dirname(jax.__file__)))
    return ("<frozen", *(folder + os.sep for folder in folders))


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
        return package == self._package or not frame.f_code.co_filename.startswith(_installed())

    def _called(self, frame: FrameType, is_user_code: bool) -> None:
        caller, numbers = frame.f_back, {}
        if caller is not None and caller in self._open:
            scope = self._mark_variables(caller)
            trees = bytecode_of(caller.f_code).operands_at(caller.f_lasti)
            numbers = {
                x.value: x.node for x in map(scope.spelling, trees) if x and _reads_better(x)
            }
        if is_user_code:
            self._open[frame] = _Call(next(_calls), len(self._open))
            self._mark_variables(frame, passed=numbers)
        else:
            _mark(Operands(numbers))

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
            mark = functools.partial(Local, name, call.number, call.depth, starting)
            if isinstance(value, jax.core.Tracer):
                if not (starting and (name in code.co_freevars or code.co_name == "<lambda>")):
                    _mark(mark(), value)
            elif is_number(value) and constant(float(value)) not in (PI, E):
                known = map(scope.spelling, bytecode.assigned.get(name, ()))
                numbers = passed if passed is not None else dict(filter(None, known))
                node = self._constant(name, float(value), numbers)
                call.constants[name] = Spelling(float(value), node)
                _mark(mark(constant=node))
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
    if node.op == "missing":
        return False
    has_name = any(part.op == "named" for part in walk([node]))
    return has_name or (not is_short(value) and node is not constant(value))


def _mark(mark: Any, value: Any = 0.0) -> None:
    checkpoint_name(value, mark)
