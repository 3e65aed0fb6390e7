"""What can be saved, and the keys under which each kind is stored.

Files once written must open for good. A new key is wrapped in `added`. Any other change to the keys
needs a new `VERSION`, and a step in `migration` that turns the older content into the newer.
"""

import dataclasses
from typing import Any

import numpy as np

from autounc._first_order.methods.bounds import FlatIncrement, FlatWorstCase, Increment, WorstCase
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._first_order.methods.second_order import FlatSecondOrder, SecondOrder, ShapedSources
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep, Sweep
from autounc._inputs import distributions as d
from autounc._inputs.distributions.tabulated import Tabulated
from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._inputs.multivariate import Drawn
from autounc._inputs.quantity import Quantity
from autounc._joint.correlation.operators import (
    DECAYS,
    AxesBlock,
    CorrelationBlock,
    Equal,
    Explicit,
    Stationary,
)
from autounc._joint.joint import DrawTable, Entry, Joint, Term, Tie
from autounc._joint.laws import law_of
from autounc._joint.sources import Cause, Effect
from autounc._joint.sparse_loading import SparseLoading
from autounc._model.outputs import Outputs, with_distinct_names
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._monte_carlo.resampling import FollowedDraws
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo, PairRegions
from autounc._monte_carlo.sobol import FlatSobolIndices, SobolIndices
from autounc._monte_carlo.validation.comparison import Comparison, FlatValidation, Validation
from autounc._report.report import Report
from autounc._results.curves import Knots
from autounc._results.flat import Face, Method, flat_of
from autounc._statistics.anova import Anova, FlatAnova
from autounc._statistics.conformity import Conformity, FlatConformity
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.record import Axis, FitData, FlatFit
from autounc._statistics.fitting.result import Fit
from autounc._storage import consistency
from autounc._storage.codecs import (
    ARRAY,
    ARRAYS,
    COUNT,
    FLAG,
    MATRIX,
    NUMBER,
    NUMBERS,
    SHAPE,
    TEXT,
    WORD,
    WORDS,
    Codec,
    added,
    by_class,
    choice,
    converted,
    expect,
    held_in,
    mapping,
    one_of,
    optional,
    plain,
    record,
    sequence,
    whole_numbers,
)
from autounc._storage.consistency import has_shape
from autounc._storage.schema.structure import AXES, DOUBTS, KEYS, SPARSE, TREE, UNIT, jacobian_from
from autounc._symbolic.formula import Formula, formula_from_data, formula_to_data

# The stored word for each distribution.
_LAWS = {
    "arcsine": law_of(d.Arcsine),
    "asymmetric": law_of(d.Asymmetric),
    "cosine": law_of(d.Cosine),
    "curvilinear trapezoid": law_of(d.CurvilinearTrapezoid),
    "discrete": law_of(d.Discrete),
    "empirical": law_of(d.Empirical),
    "exponential": law_of(d.Exponential),
    "from samples": law_of(Drawn),
    "gamma": law_of(d.Gamma),
    "half-cosine": law_of(d.HalfCosine),
    "lognormal": law_of(d.LogNormal),
    "normal": law_of(d.Normal),
    "Poisson": law_of(d.Poisson),
    "quadratic": law_of(d.Quadratic),
    "t": law_of(d.StudentT),
    "tabulated": law_of(Tabulated),
    "trapezoid": law_of(d.Trapezoid),
    "triangular": law_of(d.Triangular),
    "truncated normal": law_of(d.TruncatedNormal),
    "uniform": law_of(d.Uniform),
    "utility": law_of(d.Utility),
}
_ENTRY = record(
    Entry,
    {
        "name": TEXT,
        "value": ARRAY,
        "shape": SHAPE,
        "is_complex": FLAG,
        "unit": optional(UNIT),
        "label": WORD,
        "symbol": WORD,
        "plain_type": optional(one_of("int", "bool")),
        "axes": added(AXES),
    },
)
_CAUSE = record(
    Cause,
    {
        "law": choice(_LAWS),
        "parameters": ARRAYS,
        "shape": SHAPE,
        "dof": ARRAY,
        "kind": one_of("random", "systematic"),
        "evaluation": one_of("A", "B"),
        "shared": WORD,
        "ensemble": optional(plain(str, int)),
        "identity": ARRAY,
        "name": WORD,
        "basis": optional(ARRAY),
        "spread": added(optional(ARRAY)),
        "is_remainder": FLAG,
    },
)
_SPARSE = record(
    SparseLoading,
    {"values": ARRAY, "picks": whole_numbers(np.int32), "size": COUNT},
    lambda x: expect(
        x.values.ndim
        and x.values.shape == x.picks.shape
        and 0 <= x.picks.min() <= x.picks.max() < x.size,
        "must pick one of its columns for each value",
    ),
)
_LOADING = Codec(
    lambda u: (_SPARSE if isinstance(u, SparseLoading) else MATRIX).write(u),
    lambda data: (_SPARSE if isinstance(data, dict) and "picks" in data else MATRIX).read(data),
)
_EFFECT = record(
    Effect,
    {
        "u": _LOADING,
        "draw": SHAPE,
        "label": WORD,
        "imaginary": FLAG,
        "dense": FLAG,
        "carried": FLAG,
        "share": optional(ARRAY),
        "floor": added(optional(ARRAY)),
        "signed": FLAG,
        "divisor": added(optional(ARRAY)),
        "scale": added(TEXT),
    },
)
_TERM = record(Term, {"entry": COUNT, "cause": COUNT, "effect": _EFFECT})
_FACTOR = by_class(
    {
        Explicit: {"matrix": ARRAY},
        Equal: {"r": ARRAY, "size": COUNT},
        Stationary: {"length": ARRAY, "shape": one_of(*DECAYS), "size": COUNT},
    }
)
_BLOCK = by_class(
    {
        CorrelationBlock: {"causes": SHAPE, "elementwise": FLAG, "matrix": ARRAY},
        AxesBlock: {"causes": SHAPE, "factors": sequence(_FACTOR)},
    }
)
_TABLE = record(
    DrawTable,
    {
        "causes": SHAPE,
        "draws": ARRAY,
        "run": ARRAY,
        "absorbed": ARRAY,
        "remainder_share": ARRAY,
        "inherited": ARRAY,
    },
)
_TIE = record(Tie, {"causes": sequence(_CAUSE), "elementwise": FLAG, "matrix": ARRAY})
JOINT = record(
    Joint,
    {
        "entries": sequence(_ENTRY),
        "causes": sequence(_CAUSE),
        "terms": sequence(_TERM),
        "blocks": sequence(_BLOCK),
        "tables": sequence(_TABLE),
        "ties": sequence(_TIE),
        "trees": added(sequence(TREE)),
        "warnings": DOUBTS,
    },
    consistency.check_joint,
)
INPUTS = converted(JOINT, as_joint, wrap)
QUANTITY = converted(INPUTS, lambda quantity: Inputs({"x": quantity}), lambda inputs: inputs["x"])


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
    "numerical derivatives": Method.NUMERICAL,
    "sweep": Method.SWEEP,
}
_LINEARISED = _RESULT | {
    "method": choice(_METHODS),
    "truncate": FLAG,
    "rows": sequence(optional(MATRIX)),
    "sparse": added(held_in("jacobian", SPARSE)),
    "known_dof": optional(ARRAY),
}


def _linearised(flat: type[FlatFirstOrder], more: dict[str, Codec]) -> Codec:
    def make(rows: tuple[Any, ...], jacobian: Any = None, **fields: Any) -> FlatFirstOrder:
        jacobian = jacobian_from(rows, jacobian, fields["joint"], fields["outputs"].size)
        return flat(jacobian=jacobian, **fields)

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


def _check_fit(fit: FlatFit) -> None:
    has_shape("chi_squared", fit.chi_squared)
    if (data := fit.data) is None:
        return
    expect(data.y.value.shape == fit.residuals.shape, "has residuals that do not fit its y")
    expect(len(data.x) == 1 or (data.several and data.x), "has the wrong number of variables")
    for axis in (data.y, *data.x):
        expect(axis.u is None or axis.u.shape == axis.value.shape, f"has a bad u for {axis.name!r}")
    for name, number in (("excess", data.excess), ("redundancy", data.redundancy)):
        has_shape(name, number)
        expect(0 <= number < np.inf, f"has a bad {name}")
    expect(as_joint(fit.parameters).causes, "has parameters without sources")


def _check_anova(anova: FlatAnova) -> None:
    has_shape("roots", anova.roots, 2)
    counts = anova.counts
    expect(counts.ndim == 1 and len(counts) > 1 and (counts >= 1).all(), "has bad counts")
    expect(list(anova.means) == ["mean", "pooled_mean"], "lacks its two means")


def _check_conformity(decision: FlatConformity) -> None:
    shape = (*decision.value.shape[:-1], decision.outputs.size)
    for name in ("value", "u", "probability"):
        has_shape(name, getattr(decision, name), *shape)
    for name in ("tolerance", "acceptance", "risks", "interval"):
        if (pair := getattr(decision, name)) is not None:
            has_shape(name, pair, 2, *shape)
    expect((decision.rule == "guarded") == (decision.interval is not None), "has a bad rule")


_AXIS = record(
    Axis,
    {
        "name": TEXT,
        "value": ARRAY,
        "u": optional(ARRAY),
        "unit": optional(UNIT),
        "symbol": WORD,
    },
)
_SCATTERS = {
    "stated": Scatter.STATED,
    "residuals": Scatter.RESIDUALS,
    "scaled": Scatter.SCALED,
    "added": Scatter.ADDED,
}
_FIT_DATA = record(
    FitData,
    {
        "x": sequence(_AXIS),
        "y": _AXIS,
        "several": FLAG,
        "scatter": choice(_SCATTERS),
        "excess": NUMBERS,
        "redundancy": NUMBERS,
    },
)
_FIT = record(
    FlatFit,
    {
        "parameters": INPUTS,
        "residuals": ARRAY,
        "chi_squared": NUMBERS,
        "dof": COUNT,
        "data": added(optional(_FIT_DATA)),
    },
    _check_fit,
)
_ANOVA = record(FlatAnova, {"means": INPUTS, "roots": ARRAY, "counts": ARRAY}, _check_anova)
_CONFORMITY = record(
    FlatConformity,
    {
        "outputs": OUTPUTS,
        "value": ARRAY,
        "u": ARRAY,
        "tolerance": ARRAY,
        "acceptance": ARRAY,
        "probability": ARRAY,
        "risks": optional(ARRAY),
        "rule": added(optional(one_of("simple", "guarded"))),
        "risk": added(optional(NUMBER)),
        "interval": added(optional(ARRAY)),
    },
    _check_conformity,
)


def _check_validation(validation: FlatValidation) -> None:
    expect(0 < validation.p < 1 and validation.digits, "has a bad p or digits")
    compared = [x for x in (validation.expected_ends, validation.sampled_ends) if x is not None]
    expect(len(compared) != 1, "has one interval without the other")
    for array in (*validation.ends, *compared):
        has_shape("ends", array, 2, validation.outputs.size)
    if validation.moments is not None:
        has_shape("moments", validation.moments, 4, validation.outputs.size)
    for comparison in filter(None, (validation.correlation, validation.region)):
        has_shape("a comparison", comparison, 3)


def _check_report(report: Report) -> None:
    parts: list[Face | None] = [
        report.linear,
        report.monte_carlo,
        report.validation,
        report.convolution,
        report.comparison,
    ]
    same = len({flat_of(part).outputs for part in parts if part is not None}) == 1
    same &= report.conformity is None or report.conformity.names == report.linear.names
    expect(same and 0 < report.p < 1, "has parts that do not belong together")
    expect(0 < report.tolerance < 1, "has a bad tolerance")
    expect(report.k is None or 0 < report.k < float("inf"), "has a bad k")


_COMPARISON = record(
    Comparison, {"difference": NUMBERS, "tolerance": NUMBERS, "standard_error": NUMBERS}
)
_VALIDATION = {
    "p": NUMBER,
    "digits": COUNT,
    "trials": COUNT,
    "outputs": OUTPUTS,
    "ends": _COMPARISON,
    "correlation": optional(_COMPARISON),
    "region": optional(_COMPARISON),
    "expected_ends": added(optional(NUMBERS)),
    "sampled_ends": added(optional(NUMBERS)),
    "moments": added(optional(NUMBERS)),
}
VALIDATION = behind(Validation, record(FlatValidation, _VALIDATION, _check_validation))
FORMULA = Codec(formula_to_data, formula_from_data)
REPORT = record(
    Report,
    {
        "title": WORD,
        "p": NUMBER,
        "units": mapping(UNIT),
        "warnings": DOUBTS,
        "versions": mapping(TEXT),
        "k": added(optional(NUMBER)),
        "symbols": added(mapping(TEXT)),
        "tolerance": added(NUMBER),
        "non_linear_inputs": added(mapping(WORDS)),
        "linear": FIRST_ORDER,
        "validation": VALIDATION,
        "comparison": added(optional(VALIDATION)),
        "method": added(optional(one_of("first order", "Monte Carlo"))),
        "conformity": added(optional(behind(Conformity, _CONFORMITY))),
        "formula": optional(FORMULA),
        "convolution": optional(CONVOLUTION),
        "monte_carlo": MONTE_CARLO,
    },
    _check_report,
)


# What can be saved, by its "kind". A subclass comes before its base.
KINDS: dict[str, tuple[type, Codec]] = {
    "inputs": (Inputs, INPUTS),
    "quantity": (Quantity, QUANTITY),
    "second order": (SecondOrder, SECOND_ORDER),
    "sweep": (Sweep, SWEEP),
    "first order": (FirstOrder, FIRST_ORDER),
    "monte carlo": (MonteCarlo, MONTE_CARLO),
    "convolution": (Convolution, CONVOLUTION),
    "sobol indices": (SobolIndices, SOBOL_INDICES),
    "worst case": (WorstCase, WORST_CASE),
    "increment": (Increment, INCREMENT),
    "validation": (Validation, VALIDATION),
    "formula": (Formula, FORMULA),
    "report": (Report, REPORT),
    "fit": (Fit, behind(Fit, _FIT)),
    "anova": (Anova, behind(Anova, _ANOVA)),
    "conformity": (Conformity, behind(Conformity, _CONFORMITY)),
}
