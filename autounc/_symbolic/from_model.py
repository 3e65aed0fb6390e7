"""From a user's function to its formulas: one trace to translate, and a second for the names."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from autounc._errors import InputError
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.program.program import TracedProgram
from autounc._model.program.tracing import trace_as_written
from autounc._model.units.conversion import input_unit
from autounc._model.units.with_units import ModelInSI
from autounc._symbolic.expression.model import Argument, ModelFormulas
from autounc._symbolic.from_python.marks import MARKING
from autounc._units.si import SIUnit


def traced_formulas(program: TracedProgram) -> ModelFormulas:
    """Those of the model as it is written, which hold between quantities in SI if it is in SI."""
    from autounc._symbolic.from_jax.derivation import derive_record
    from autounc._symbolic.from_python.recording import watching
    from autounc._symbolic.typeset.chosen import with_returned_names

    if clashes := program.joint.ambiguous_names:
        return ModelFormulas({}, {}, refusal=f"two inputs are called {clashes[0]}")
    entries, written = program.joint.entries, program.written or program
    arguments = {entry.name: _argument(program.joint, n) for n, entry in enumerate(entries)}
    if isinstance(program.model, ModelInSI):
        arguments = {x.name: _in_si(arguments[x.name], input_unit(x)) for x in entries}
    model, joint, trace = written.model, written.joint, written.trace
    traced = [arguments.pop(name) for name in trace.arguments]

    def marked() -> Any:
        try:
            with MARKING(True):
                again = watching(model, lambda: trace_as_written(model, joint))
        except Exception:  # A model that runs only once has formulas, though without names.
            return None
        return again.closed if again.arguments == trace.arguments else None

    fixed = [*arguments.values()]
    record = derive_record(trace.closed, marked, traced, trace.outputs.names, fixed)
    has_names = trace.outputs.kind in ("dict", "namedtuple")
    return record if has_names else with_returned_names(record)


def _in_si(argument: Argument, unit: SIUnit) -> Argument:
    value, u = np.asarray(unit.to_si(argument.value)), argument.u * unit.factor
    if unit.decibels:
        u = unit.to_si(argument.value.ravel() + argument.u) - value.ravel()
    return replace(argument, value=value, u=u)


def _argument(joint: Joint, number: int) -> Argument:
    entry, u = joint.entries[number], entry_u(joint, number)
    if isinstance(entry.value, jax.core.Tracer) or isinstance(u, jax.core.Tracer):
        raise InputError(
            f"Formulas are checked at the estimates, but input {entry.name!r} is being traced. "
            "Call formula outside jax.jit, jax.vmap and jax.grad."
        )
    return Argument(
        np.asarray(entry.value), tuple(entry.names), np.asarray(u).ravel(), entry.symbol
    )
