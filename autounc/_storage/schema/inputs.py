"""How inputs are stored."""

import numpy as np

from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._joint.joint import CorrelationBlock, DrawTable, Entry, Joint, Term, Tie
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
from autounc._storage.schema.laws import LAWS
from autounc._storage.schema.structure import AXES, DOUBTS, TREE

_ENTRY = record(
    Entry,
    {
        "name": ("name", TEXT),
        "value": ("value", ARRAY),
        "shape": ("shape", SHAPE),
        "is_complex": ("is_complex", FLAG),
        "unit": ("unit", WORD),
        "label": ("label", WORD),
        "symbol": ("symbol", WORD),
        "plain_type": ("plain_type", optional(one_of("int", "bool"))),
        "axes": ("axes", added(AXES)),
    },
)
_CAUSE = record(
    Cause,
    {
        "law": ("law", choice(LAWS)),
        "parameters": ("parameters", ARRAYS),
        "shape": ("shape", SHAPE),
        "dof": ("dof", ARRAY),
        "kind": ("kind", one_of("random", "systematic")),
        "evaluation": ("evaluation", one_of("A", "B")),
        "shared": ("shared", WORD),
        "ensemble": ("ensemble", optional(plain(str, int))),
        "identity": ("identity", ARRAY),
        "name": ("name", WORD),
        "basis": ("basis", optional(ARRAY)),
        "spread": ("spread", added(optional(ARRAY))),
        "is_remainder": ("is_remainder", FLAG),
    },
)
_SPARSE = record(
    SparseLoading,
    {
        "values": ("values", ARRAY),
        "picks": ("picks", whole_numbers(np.int32)),
        "size": ("size", COUNT),
    },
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
        "u": ("u", _LOADING),
        "draw": ("draw", SHAPE),
        "label": ("label", WORD),
        "imaginary": ("imaginary", FLAG),
        "dense": ("dense", FLAG),
        "carried": ("carried", FLAG),
        "share": ("share", optional(ARRAY)),
        "floor": ("floor", added(optional(ARRAY))),
        "signed": ("signed", FLAG),
        "divisor": ("divisor", added(optional(ARRAY))),
    },
)
_TERM = record(
    Term,
    {
        "entry": ("entry", COUNT),
        "cause": ("cause", COUNT),
        "effect": ("effect", _EFFECT),
    },
)
_BLOCK = record(
    CorrelationBlock,
    {
        "causes": ("causes", SHAPE),
        "elementwise": ("elementwise", FLAG),
        "matrix": ("matrix", ARRAY),
    },
)
_TABLE = record(
    DrawTable,
    {
        "causes": ("causes", SHAPE),
        "draws": ("draws", ARRAY),
        "run": ("run", ARRAY),
        "absorbed": ("absorbed", ARRAY),
        "remainder_share": ("remainder_share", ARRAY),
        "inherited": ("inherited", ARRAY),
    },
)
_TIE = record(
    Tie,
    {
        "causes": ("causes", sequence(_CAUSE)),
        "elementwise": ("elementwise", FLAG),
        "matrix": ("matrix", ARRAY),
    },
)
JOINT = record(
    Joint,
    {
        "entries": ("entries", sequence(_ENTRY)),
        "causes": ("causes", sequence(_CAUSE)),
        "terms": ("terms", sequence(_TERM)),
        "blocks": ("blocks", sequence(_BLOCK)),
        "tables": ("tables", sequence(_TABLE)),
        "ties": ("ties", sequence(_TIE)),
        "trees": ("trees", added(sequence(TREE))),
        "warnings": ("warnings", DOUBTS),
    },
    consistency.check_joint,
)
INPUTS = converted(JOINT, as_joint, wrap)
QUANTITY = converted(INPUTS, lambda quantity: Inputs({"x": quantity}), lambda inputs: inputs["x"])
