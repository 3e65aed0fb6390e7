"""How the results of the methods are stored."""

import dataclasses
from typing import Any

import numpy as np

from autounc._first_order.methods.bounds import FlatIncrement, FlatWorstCase, Increment, WorstCase
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._first_order.methods.second_order import FlatSecondOrder, SecondOrder, ShapedSources
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep, Sweep
from autounc._model.jacobian.dense import Jacobian
from autounc._model.outputs import Outputs, with_distinct_names
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._monte_carlo.resampling import FollowedDraws
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo, PairRegions
from autounc._monte_carlo.sobol import FlatSobolIndices, SobolIndices
from autounc._results.curves import Knots
from autounc._results.flat import Face, Method, flat_of
from autounc._storage import consistency
from autounc._storage.codecs import (
    ARRAY,
    ARRAYS,
    COUNT,
    FLAG,
    SHAPE,
    TEXT,
    WORD,
    WORDS,
    Codec,
    added,
    choice,
    converted,
    expect,
    held_in,
    mapping,
    one_of,
    optional,
    record,
    sequence,
    whole_numbers,
)
from autounc._storage.schema.inputs import JOINT
from autounc._storage.schema.structure import AXES, DOUBTS, KEYS, UNIT


def behind(face: type[Face], codec: Codec) -> Codec:
    """A user's result, stored as the flat record behind it."""
    return converted(codec, flat_of, face)


def _check_outputs(outputs: Outputs) -> None:
    outputs.build(np.broadcast_to(0.0, (0, outputs.size)))
    elements = outputs.size // (2 if outputs.is_complex else 1)
    expect(len(outputs.units) in (0, 1, elements), "must have one unit, or one for each element")


_BRANCH: Codec = record(
    Outputs,
    {
        "name": TEXT,
        "kind": one_of("array", "dict", "tuple", "list", "namedtuple"),
        "shape": SHAPE,
        "is_complex": FLAG,
        "axes": added(AXES),
        "keys": KEYS,
        "children": sequence(Codec(lambda x: _BRANCH.write(x), lambda x: _BRANCH.read(x))),
        "units": added(sequence(optional(UNIT))),
        "cut_from": added(WORD),
        "plain_name": added(WORD),
    },
    _check_outputs,
)
OUTPUTS = converted(_BRANCH, lambda outputs: outputs, with_distinct_names)
_ESTIMATES = {"outputs": OUTPUTS, "value": ARRAY}
_RESULT = _ESTIMATES | {"u": ARRAY, "warnings": DOUBTS, "joint": JOINT}
_METHODS = {
    "first order": Method.FIRST_ORDER,
    "second order": Method.SECOND_ORDER,
    "sequential perturbation": Method.PERTURBATION,
    "dithering": Method.DITHERING,
    "sweep": Method.SWEEP,
}
_LINEARISED = _RESULT | {
    "method": choice(_METHODS),
    "truncate": FLAG,
    "rows": sequence(optional(ARRAY)),
    "known_dof": optional(ARRAY),
}


def _linearised(flat: type[FlatFirstOrder], more: dict[str, Codec]) -> Codec:
    def make(rows: tuple[Any, ...], outputs: Outputs, **fields: Any) -> FlatFirstOrder:
        return flat(jacobian=Jacobian(rows, range(outputs.size)), outputs=outputs, **fields)

    codec = record(make, _LINEARISED | more, consistency.check_first_order)
    return converted(codec, flat.self_contained, lambda read: read)


_FLAT_FIRST_ORDER = _linearised(FlatFirstOrder, {})
FIRST_ORDER = behind(FirstOrder, _FLAT_FIRST_ORDER)
SWEEP = behind(Sweep, _linearised(FlatSweep, {"points": SHAPE, "whole": SHAPE}))
_SHAPED = record(ShapedSources, {"derivatives": ARRAY, "cumulants": ARRAY, "owners": ARRAY})
_HIGHER_ORDER = {
    "variables": WORDS,
    "scale": ARRAY,
    "slopes": ARRAY,
    "curvatures": ARRAY,
    "thirds": ARRAY,
    "shaped": added(optional(_SHAPED)),
    "passed_on": added(optional(ARRAY)),
}
SECOND_ORDER = behind(SecondOrder, _linearised(FlatSecondOrder, _HIGHER_ORDER))

_KNOTS = sequence(record(Knots, {"x": ARRAY, "p": ARRAY, "errors": optional(ARRAY)}))
_CONVOLUTION = {"first": _FLAT_FIRST_ORDER, "unresolved": ARRAY, "knots": _KNOTS}
CONVOLUTION = behind(
    Convolution, record(FlatConvolution.of, _CONVOLUTION, consistency.check_convolution)
)

_SCHEDULE = {
    "trials": COUNT,
    "sampler": one_of("random", "sobol", "lhs"),
    "batch": COUNT,
    "generator": added(WORD),
}
_FOLLOWED = record(FollowedDraws, {"causes": SHAPE, "draws": ARRAY})
_PAIR_REGIONS = record(PairRegions, {"p": ARRAY, "factors": ARRAY})
_MONTE_CARLO = _RESULT | {
    "schedule": record(Schedule, _SCHEDULE),
    "seed": whole_numbers(np.uint32),
    "invalid": whole_numbers(np.int64),
    "errors": ARRAYS,
    "correlation": held_in("gathered_correlation", optional(ARRAY)),
    "knots": optional(_KNOTS),
    "samples": ARRAY,
    "followed": optional(_FOLLOWED),
    "inherited": added(ARRAY),
    "pair_regions": added(optional(_PAIR_REGIONS)),
}


def _with_draws_that_may_not_repeat(result: MonteCarlo) -> FlatMonteCarlo:
    flat = flat_of(result)
    ours = flat.schedule.sampler == "random" and flat.schedule.generator is None
    if ours or flat.pair_regions is not None:
        return flat
    return dataclasses.replace(flat, followed=flat.followed_draws())


MONTE_CARLO = converted(
    record(FlatMonteCarlo, _MONTE_CARLO, consistency.check_monte_carlo),
    _with_draws_that_may_not_repeat,
    MonteCarlo,
)

_ALIASES = converted(mapping(COUNT), dict, lambda aliases: tuple(aliases.items()))
_INDICES = _ESTIMATES | {
    "groups": sequence(WORDS),
    "aliases": _ALIASES,
    "trials": COUNT,
    "u": ARRAY,
    "first": ARRAY,
    "total": ARRAY,
    "first_error": ARRAY,
    "total_error": ARRAY,
    "warnings": DOUBTS,
}
SOBOL_INDICES = behind(SobolIndices, record(FlatSobolIndices, _INDICES, consistency.check_indices))

_WORST_CASE = _ESTIMATES | {"names": held_in("sources", WORDS), "terms": ARRAY}
WORST_CASE = behind(WorstCase, record(FlatWorstCase, _WORST_CASE, consistency.check_worst_case))
_INCREMENT = _ESTIMATES | {"exact": ARRAY, "differential": ARRAY}
INCREMENT = behind(Increment, record(FlatIncrement, _INCREMENT, consistency.check_increment))
