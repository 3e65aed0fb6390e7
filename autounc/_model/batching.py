"""Running a traced model at many points, and how many copies of it run side by side.

Many small inputs are joined in one array, and the model then runs at one point after another, which
compiles quickly. If even that would take long to compile, the model is not compiled at all.
"""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.extend.core.primitives
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.extend.core import Primitive

from autounc._arrays import Array, is_staging, is_traced, to_host
from autounc._errors import ModelError
from autounc._limits import WORKING_ELEMENTS, equal_blocks, points_at_once, power_of_two_below
from autounc._model.boxes.black_box import BOX
from autounc._model.jaxprs import LOOPS, equations_within, shape_of
from autounc._model.packing import FEW_INPUTS, Packed, Rows, by_number, for_many_calls
from autounc._model.trace import FlatModel, RecentResults, Trace
from autounc._tuning import Tuning

# From 0.10.0 to 0.11.0, jaxlib spreads a large batch of LAPACK calls over the thread pool that it
# is itself running on, and waits. As many such batches at once as there are cores wait for ever. Up
# to about this many matrices times their order cubed, it stays on one thread.
_JAXLIB = tuple(map(int, re.findall(r"\d+", jaxlib.version.__version__)[:3]))
_LAPACK_CAN_HANG = (0, 10, 0) <= _JAXLIB < (0, 11, 1)
_MOST_LAPACK_WORK = 8192
# Working memory is divided by these for the largest array of a chunk of trials.
_PLAIN_SHARE, _LOOPS_SHARE = 4, 64
# Under `vmap`, a model that joins its pieces, as `jnp.array` of a list does, takes over a second to
# compile for 100 of them, and ten for 500. Plain arithmetic takes seconds from 1,000 inputs on. Run
# one trial after another, such models compile in a fraction of that and are nearly as fast.
MOST_JOINED, MOST_BATCHED_INPUTS = 64, 1000
# Of sums too long for `packing` to write out. With 100, `linear` would take over 10 s to compile.
_MOST_REDUCTIONS = 48
# So many elements take a fraction of a millisecond even in code that has not been optimised.
_MOST_UNOPTIMISED = 2**16
# Joined points go in blocks of one size, so that one compilation serves any number of them.
_BLOCK = 32


def _primitives_in(*modules: Any) -> frozenset[Any]:
    members = (member for module in modules for member in vars(module).values())
    return frozenset(member for member in members if isinstance(member, Primitive))


_LINEAR_ALGEBRA = _primitives_in(jax.lax.linalg)
_KNOWN = _primitives_in(jax.lax, jax.extend.core.primitives) | {BOX}


def batch_size(trace: Trace) -> int:
    """How many copies of the model may run side by side; a power of two.

    Every batched call of the model takes its size from here, so that none can hang LAPACK.
    """
    safe, room = lapack_batch(trace), _room_for_copies(trace)
    return room if safe is None else min(room, power_of_two_below(safe))


def _room_for_copies(trace: Trace) -> int:
    """How many copies of the model's arrays fit in working memory."""
    return power_of_two_below(WORKING_ELEMENTS // trace.width)


class _Cost(NamedTuple):
    """Of one copy of the model: the elements that it computes, and what kind of steps it has."""

    elements: int
    loops: bool
    reductions: int


_costs, _lapack_works = RecentResults(512), RecentResults(512)


def _cost(trace: Trace) -> _Cost:
    def count() -> _Cost:
        equations = list(equations_within(trace.closed.jaxpr))
        # The sum of a scalar, over no axes, is no step at all.
        names = [each.primitive.name for each in equations if each.params.get("axes") != ()]
        return _Cost(
            elements=sum(math.prod(shape_of(x)) for each in equations for x in each.outvars),
            loops=not LOOPS.isdisjoint(names),
            reductions=sum(name.startswith(("reduce_", "dot_")) for name in names),
        )

    return _costs.get(trace.fingerprint.key, count)


def trials_at_once(trace: Trace) -> int:
    """For a long run. Each round of a loop passes over all its arrays, so they must stay cached."""
    return max(1, _room_for_copies(trace) // (_LOOPS_SHARE if _cost(trace).loops else _PLAIN_SHARE))


def tuning_for(trace: Trace, copies: int, arguments: Any) -> Tuning:
    """For a kernel that runs so many copies of the model once."""
    cost = _cost(trace)
    is_short = not cost.loops and copies * (cost.elements + trace.width) <= _MOST_UNOPTIMISED
    if is_short and not is_traced(arguments, trace.constants) and not is_staging():
        return Tuning.SHORT_RUN
    return Tuning.PLAIN


def is_slow_to_compile(trace: Trace) -> bool:
    """Whether a few runs of the model are done sooner one operation after another."""
    has_many = len(trace.positions) > FEW_INPUTS and _cost(trace).reductions > _MOST_REDUCTIONS
    return has_many and not _cost(trace).loops and lapack_batch(trace) is None


def is_slow_to_batch(trace: Trace) -> bool:
    """Whether a model of many small inputs would take long to compile under `vmap`."""
    if len(trace.positions) <= FEW_INPUTS:
        return False
    equations = equations_within(trace.closed.jaxpr)
    joined = sum(len(each.invars) for each in equations if each.primitive.name == "concatenate")
    pieces = joined + len(trace.closed.jaxpr.outvars)
    return pieces > MOST_JOINED or len(trace.positions) > MOST_BATCHED_INPUTS


def lapack_batch(trace: Trace) -> int | None:
    """How many copies are sure not to hang LAPACK, which may be 0; None if any number is."""
    if not _LAPACK_CAN_HANG:
        return None
    work = _lapack_works.get(trace.fingerprint.key, lambda: _lapack_work(trace))
    return int(_MOST_LAPACK_WORK / work) if work else None


def _lapack_work(trace: Trace) -> float:
    """The most matrices times their order cubed that one call of LAPACK gets, or 0."""
    jaxpr = trace.closed.jaxpr
    work, foreign = 0.0, False
    for equation in equations_within(jaxpr):
        if equation.primitive in _LINEAR_ALGEBRA:
            shape = shape_of(equation.invars[0])
            work = max(work, math.prod(shape) * max(shape[-2:]))
        foreign |= equation.primitive not in _KNOWN and equation.primitive not in _LINEAR_ALGEBRA
    if work or not foreign:
        return work
    # A library's own primitive shows what it calls only once it is lowered.
    program = jax.jit(lambda constants, x: jax.core.eval_jaxpr(jaxpr, constants, *x))
    kinds = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in jaxpr.invars]
    constants = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in jaxpr.constvars]
    return trace.width**1.5 if "lapack_" in program.lower(constants, kinds).as_text() else 0.0


def in_batches(function: Callable[[Any], Any], items: Any, batch: int) -> Any:
    """`vmap`, a batch at a time. The last is padded, so that one copy of the code serves."""
    count = len(jax.tree_util.tree_leaves(items)[0])
    if count <= batch:
        return jax.vmap(function)(items)
    rounds = -(-count // batch)
    size = -(-count // rounds)

    def split(array: Array) -> Array:
        padding = jnp.broadcast_to(array[-1], (rounds * size - count, *array.shape[1:]))
        return jnp.concatenate([array, padding]).reshape(rounds, size, *array.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(split, items))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def joined_blocks(count: int, width: int) -> list[np.ndarray]:
    return equal_blocks(count, min(_BLOCK, points_at_once(width)))


def _outputs(model: FlatModel, batch: int, fixed: Packed, moved: Packed) -> Array:
    def one(point: Packed) -> Array:
        return model(by_number(fixed, point))

    if moved.joined is not None:
        return jax.lax.map(one, moved)
    return in_batches(one, moved, batch) if moved.apart else one(moved)[None]


def at_points(trace: Trace, values: Sequence[Array]) -> Callable[..., np.ndarray]:
    """The outputs, (points, outputs), as a function of (points, elements) for some inputs."""
    programs: dict[Hashable, Callable[..., Array]] = {}
    constants = for_many_calls(trace.constants)

    def run(fixed: Packed, moved: Packed) -> np.ndarray:
        kind = moved.numbers, tuple(moved.apart), tuple(x.shape for x in jax.tree.leaves(moved))
        if kind not in programs:
            copies = max(map(len, jax.tree.leaves(moved)), default=1)
            tuning = tuning_for(trace, copies, (fixed, moved))
            programs[kind] = trace.compiled(
                _outputs, batch_size(trace), fixed, moved, tuning=tuning
            )
        with failures_explained():
            return to_host(programs[kind](constants, fixed, moved))

    def at_point(point: Rows) -> Array:
        return trace.uncompiled([point.get(number, x) for number, x in enumerate(values)])

    def outputs(moved: Rows) -> np.ndarray:
        """If nothing is moved, there is one point."""
        if moved and is_slow_to_compile(trace):
            return np.asarray(jax.vmap(at_point)(moved))
        # A black box needs its inputs separate, and padding a block would waste its calls.
        pack = functools.partial(Packed, None) if trace.boxes else Packed.of
        fixed = pack({number: x for number, x in enumerate(values) if number not in moved})
        packed = pack(moved)
        if packed.joined is None:
            return run(fixed, packed)
        count, width = len(packed.joined), sum(x.shape[1] for x in moved.values())
        pieces = [
            run(fixed, jax.tree.map(lambda x, block=block: x[block], packed))
            for block in joined_blocks(count, max(width, trace.outputs.size))
        ]
        return np.concatenate(pieces)[:count]

    return outputs


def value_at(trace: Trace, values: Sequence[Array]) -> Array:
    """The flat outputs at one point, also inside `jit`."""
    return at_points(trace, values)({})[0]


@contextlib.contextmanager
def failures_explained() -> Iterator[None]:
    """Compiled code fails where a callback or a library's own check raises an error."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        reason = next((line for line in reversed(lines) if "Error: " in line), lines[0])
        raise ModelError(f"The model failed while it ran: {reason}") from error
