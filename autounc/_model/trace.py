"""A traced model, and the kernels that are compiled from it when its fingerprint is new."""

import collections
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from autounc._arrays import Array, is_traced
from autounc._joint.joint import from_flat
from autounc._model.fingerprint import Fingerprint, act_alike, fingerprint
from autounc._model.jaxprs import any_among, edited, shape_of, varying_variables, with_nested
from autounc._model.outputs import Outputs, flat_vector
from autounc._public_calls import lenient
from autounc._tuning import Tuning, compiler_options

# From the flat values of every input to the flat outputs. A pytree of the model's constants.
FlatModel = Callable[[Sequence[Array]], Array]
# Called as kernel(flat_model, options, *arrays); the options are hashable.
Kernel = Callable[..., Any]


_MOST_PROGRAMS = 256
_programs: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.Lock()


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
    def varying(self) -> set[int]:
        """The `id` of each variable that depends on the inputs."""
        return varying_variables(self.closed.jaxpr)

    @functools.cached_property
    def width(self) -> int:
        """The size of the largest array that the inputs give rise to."""
        jaxpr = self.closed.jaxpr
        varying = (x for x in jaxpr.eqns if any_among(x.invars, self.varying))
        results = (result for x in varying for inner in with_nested(x) for result in inner.outvars)
        return max(
            [self.outputs.size, *(math.prod(shape_of(x)) for x in (*jaxpr.invars, *results))]
        )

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
        evaluate = functools.partial(_evaluate, self.closed.jaxpr, self.positions)

        @lenient  # It may be traced on another thread.
        def program(constants: Sequence[Array], *given: Any) -> Any:
            return kernel(jax.tree_util.Partial(evaluate, constants), options, *given)

        if not self.fingerprint.hides_rules:
            return cached((self.fingerprint.key, self.positions, kernel, options), program, tuning)
        return _compiled_by_trace(program, (self.constants, *arrays), tuning)


def _compiled_by_trace(
    program: Callable[..., Any], arrays: Sequence[Any], tuning: Tuning
) -> Callable[..., Any]:
    """Trace a whole program, derivatives included, and look its code up by that trace."""
    if is_traced(arrays):
        return program  # It may yet be differentiated, by custom rules that the key omits.
    closed, shapes = jax.make_jaxpr(lambda *given: program(*given), return_shape=True)(*arrays)
    jaxpr, structure = closed.jaxpr, jax.tree.structure(shapes)
    found = fingerprint(closed)
    run = cached(found.key, lambda c, x: jax.core.eval_jaxpr(jaxpr, c, *x), tuning, found.callbacks)
    return lambda *given: jax.tree.unflatten(structure, run(closed.consts, jax.tree.leaves(given)))


def cached(
    key: Hashable,
    program: Callable[..., Any],
    tuning: Tuning = Tuning.PLAIN,
    callbacks: Sequence[Any] = (),
) -> Any:
    """The program under `jit`, or an earlier one with the same key.

    Compiled code keeps the callbacks it was made with, so it is reused only if these act alike.
    """
    key, options = (key, tuning), compiler_options(tuning)
    with _lock:
        function, held = _programs.pop(key, (None, ()))
        if function is None or not act_alike(held, callbacks):
            function, held = jax.jit(program, compiler_options=options), callbacks
        _programs[key] = function, held
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return function


def _evaluate(
    jaxpr: Any, positions: Sequence[int], constants: Sequence[Array], values: Sequence[Array]
) -> Array:
    arguments = [
        from_flat(jnp.asarray(values[position]), v.aval.shape, v.aval.dtype.kind == "c")
        for position, v in zip(positions, jaxpr.invars, strict=True)
    ]
    return flat_vector([jnp.asarray(x) for x in jax.core.eval_jaxpr(jaxpr, constants, *arguments)])
