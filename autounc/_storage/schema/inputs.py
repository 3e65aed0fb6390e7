"""How inputs are stored."""

import numpy as np

from autounc._inputs import distributions as d
from autounc._inputs.distributions.tabulated import Tabulated
from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._inputs.known_jointly import Drawn
from autounc._joint.joint import CorrelationBlock, DrawTable, Entry, Joint, Term, Tie
from autounc._joint.laws import law_of
from autounc._joint.sources import Cause, Effect
from autounc._joint.sparse_loading import SparseLoading
from autounc._storage import consistency
from autounc._storage.codecs import (
    ARRAY,
    ARRAYS,
    COUNT,
    FLAG,
    SHAPE,
    TEXT,
    WORD,
    Codec,
    added,
    choice,
    converted,
    expect,
    one_of,
    optional,
    plain,
    record,
    sequence,
    whole_numbers,
)
from autounc._storage.schema.structure import AXES, DOUBTS, TREE, UNIT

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
    lambda u: (_SPARSE if isinstance(u, SparseLoading) else ARRAY).write(u),
    lambda data: (_SPARSE if isinstance(data, dict) and "picks" in data else ARRAY).read(data),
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
    },
)
_TERM = record(Term, {"entry": COUNT, "cause": COUNT, "effect": _EFFECT})
_BLOCK = record(CorrelationBlock, {"causes": SHAPE, "elementwise": FLAG, "matrix": ARRAY})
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
