"""Format 1 of saved files; docs/files.md describes it.

Files written in this format must open for good. A change here needs a new `VERSION`, and a step
in `MIGRATIONS` that turns the older content into the newer.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from autounc._files import consistency
from autounc._files.codecs import (
    ARRAY,
    COUNT,
    FLAG,
    NUMBER,
    SHAPE,
    TEXT,
    Codec,
    choice,
    mapping,
    one_of,
    optional,
    plain,
    record,
    sequence,
    whole_numbers,
)
from autounc._inputs import distributions
from autounc._inputs.distributions.tabulated import Tabulated
from autounc._inputs.inputs import Inputs, wrap
from autounc._inputs.joint import Block, Entry, Joint, Table, Term
from autounc._inputs.quantity import Quantity
from autounc._inputs.schedule import SAMPLERS, Schedule
from autounc._inputs.sources import Cause, Effect
from autounc._methods.validation import Comparison, Validation
from autounc._model.outputs import Outputs
from autounc._report.report import Report
from autounc._results.bounds import Increment, WorstCase
from autounc._results.convolved import Convolution
from autounc._results.curves import Knots
from autounc._results.first_order import FirstOrder
from autounc._results.fitted import Fit
from autounc._results.indices import SobolIndices
from autounc._results.sampled import MonteCarlo
from autounc._results.second_order import SecondOrder
from autounc._results.swept import Sweep
from autounc._symbolic.formula import Formula

VERSION = 1
# For each older version, the step from its (kind, content) to those of the next.
MIGRATIONS: dict[int, Callable[[str, Any], tuple[str, Any]]] = {}


def _prepared(codec: Codec, prepare: Callable[[Any], Any]) -> Codec:
    return Codec(lambda value: codec.write(prepare(value)), codec.read)


_WORD, _WORDS, _ARRAYS = optional(TEXT), sequence(TEXT), sequence(ARRAY)
_CLASSES = [Tabulated, *(getattr(distributions, name) for name in distributions.__all__)]

_ENTRY = record(
    Entry,
    {"name": TEXT, "value": ARRAY, "shape": SHAPE, "is_complex": FLAG}
    | {
        "unit": _WORD,
        "label": _WORD,
        "symbol": _WORD,
        "plain_type": optional(one_of("int", "bool")),
    },
)
_CAUSE = record(
    Cause,
    {
        "law": choice({law._name: law for law in _CLASSES if hasattr(law, "_name")}),
        "parameters": _ARRAYS,
        "shape": SHAPE,
        "dof": ARRAY,
        "kind": one_of("random", "systematic"),
        "evaluation": one_of("A", "B"),
        "shared": _WORD,
        "ensemble": optional(plain(str, int)),
    },
)
_EFFECT = record(
    Effect,
    {"u": ARRAY, "draw": SHAPE, "label": _WORD, "imaginary": FLAG, "dense": FLAG, "carried": FLAG},
)
_JOINT = record(
    Joint,
    {
        "entries": sequence(_ENTRY),
        "causes": sequence(_CAUSE),
        "terms": sequence(record(Term, {"entry": COUNT, "cause": COUNT, "effect": _EFFECT})),
        "blocks": sequence(record(Block, {"causes": SHAPE, "elementwise": FLAG, "matrix": ARRAY})),
        "tables": sequence(record(Table, {"causes": SHAPE, "draws": ARRAY})),
        "warnings": _WORDS,
    },
    consistency.check_joint,
)
_INPUTS = Codec(lambda inputs: _JOINT.write(inputs._joint), lambda data: wrap(_JOINT.read(data)))

_OUTPUTS: Codec = record(
    Outputs,
    {
        "name": TEXT,
        "kind": one_of("array", "dict", "tuple", "list", "namedtuple"),
        "shape": SHAPE,
        "is_complex": FLAG,
        "keys": sequence(plain(str, int, float)),
        "children": sequence(Codec(lambda x: _OUTPUTS.write(x), lambda x: _OUTPUTS.read(x))),
    },
    lambda outputs: outputs.build(np.broadcast_to(0.0, (0, outputs.size))),
)

_RESULT = {
    "_outputs": _OUTPUTS,
    "_value": ARRAY,
    "_u": ARRAY,
    "_warnings": _WORDS,
    "_joint": _JOINT,
}
_LINEAR = _RESULT | {
    "_method": TEXT,
    "_truncate": FLAG,
    "_rows": sequence(optional(ARRAY)),
    "_known_dof": optional(ARRAY),
}


def _first_order(cls: type[FirstOrder], **more: Codec) -> Codec:
    make = functools.partial(cls, _deferred=None)
    return _prepared(
        record(make, _LINEAR | more, consistency.check_first_order), cls._self_contained
    )


_FIRST_ORDER = _first_order(FirstOrder)
_KNOTS = sequence(record(Knots, {"x": ARRAY, "p": ARRAY, "errors": optional(ARRAY)}))
_SCHEDULE = {"trials": COUNT, "sampler": one_of(*SAMPLERS), "batch": COUNT}
_MONTE_CARLO = _prepared(
    record(
        MonteCarlo,
        _RESULT
        | {
            "_schedule": record(Schedule, _SCHEDULE),
            "_seed": whole_numbers(np.uint32),
            "_invalid": whole_numbers(np.int64),
            "_errors": _ARRAYS,
            "_correlation": optional(ARRAY),
            "_knots": optional(_KNOTS),
            "_samples": ARRAY,
            "_traceable": ARRAY,
        },
        consistency.check_monte_carlo,
    ),
    lambda result: dataclasses.replace(result, _traceable=result._traceable_draws()),
)
_CONVOLUTION = record(
    Convolution._of,
    {"_first": _FIRST_ORDER, "_unresolved": ARRAY, "_knots": _KNOTS},
    consistency.check_convolution,
)
_NUMBERS = Codec(ARRAY.write, lambda data: ARRAY.read(data)[()])
_COMPARISON = record(Comparison, dict.fromkeys(Comparison._fields, _NUMBERS))
_VALIDATION = record(
    Validation,
    {"p": NUMBER, "digits": COUNT, "trials": COUNT, "_outputs": _OUTPUTS, "_ends": _COMPARISON}
    | dict.fromkeys(["correlation", "region"], optional(_COMPARISON)),
    consistency.check_validation,
)
_FORMULA = Codec(Formula._to_data, Formula._from_data)
_REPORT = record(
    Report,
    {
        "title": _WORD,
        "p": NUMBER,
        "units": mapping(TEXT),
        "warnings": _WORDS,
        "versions": mapping(TEXT),
        "linear": _FIRST_ORDER,
        "validation": _VALIDATION,
        "formula": optional(_FORMULA),
        "convolution": optional(_CONVOLUTION),
        "monte_carlo": _MONTE_CARLO,
    },
    consistency.check_report,
)
_ALIASES = Codec(dict, lambda data: tuple(mapping(COUNT).read(data).items()))
_INDICES = record(
    SobolIndices,
    {"_outputs": _OUTPUTS, "_groups": sequence(_WORDS), "_aliases": _ALIASES, "trials": COUNT}
    | dict.fromkeys(["_value", "_u", "_first", "_total", "_first_error", "_total_error"], ARRAY)
    | {"warnings": _WORDS},
    consistency.check_indices,
)
_WORST_CASE = {"_outputs": _OUTPUTS, "_value": ARRAY, "_names": _WORDS, "_terms": ARRAY}
_INCREMENT = {"_outputs": _OUTPUTS, "_value": ARRAY, "_exact": ARRAY, "_differential": ARRAY}
_FIT = {"parameters": _INPUTS, "residuals": ARRAY, "chi_squared": _NUMBERS, "dof": COUNT}
_DERIVATIVES = dict.fromkeys(["_scale", "_slopes", "_curvatures", "_thirds"], ARRAY)

# What can be saved, by its "kind". A subclass comes before its base.
KINDS: dict[str, tuple[type, Codec]] = {
    "inputs": (Inputs, _INPUTS),
    "quantity": (
        Quantity,
        Codec(lambda x: _INPUTS.write(Inputs({"x": x})), lambda data: _INPUTS.read(data)["x"]),
    ),
    "second order": (SecondOrder, _first_order(SecondOrder, _variables=_WORDS, **_DERIVATIVES)),
    "sweep": (Sweep, _first_order(Sweep, _points=SHAPE, _whole=SHAPE)),
    "first order": (FirstOrder, _FIRST_ORDER),
    "monte carlo": (MonteCarlo, _MONTE_CARLO),
    "convolution": (Convolution, _CONVOLUTION),
    "sobol indices": (SobolIndices, _INDICES),
    "worst case": (WorstCase, record(WorstCase, _WORST_CASE, consistency.check_worst_case)),
    "increment": (Increment, record(Increment, _INCREMENT, consistency.check_increment)),
    "fit": (Fit, record(Fit, _FIT)),
    "validation": (Validation, _VALIDATION),
    "formula": (Formula, _FORMULA),
    "report": (Report, _REPORT),
}
