"""How what was found from raw data is stored."""

import numpy as np

from autounc._inputs.inputs import as_joint
from autounc._statistics.anova import Anova, FlatAnova
from autounc._statistics.conformity import Conformity, FlatConformity
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.record import Axis, FitData, FlatFit
from autounc._statistics.fitting.result import Fit
from autounc._storage.codecs import (
    ARRAY,
    COUNT,
    FLAG,
    NUMBERS,
    TEXT,
    WORD,
    Codec,
    added,
    choice,
    expect,
    optional,
    record,
    sequence,
)
from autounc._storage.consistency import has_shape
from autounc._storage.schema.inputs import INPUTS
from autounc._storage.schema.results import OUTPUTS, behind
from autounc._storage.schema.structure import UNIT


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
    for name in ("tolerance", "acceptance", "risks"):
        if (pair := getattr(decision, name)) is not None:
            has_shape(name, pair, 2, *shape)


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
    },
    _check_conformity,
)

KINDS: dict[str, tuple[type, Codec]] = {
    "fit": (Fit, behind(Fit, _FIT)),
    "anova": (Anova, behind(Anova, _ANOVA)),
    "conformity": (Conformity, behind(Conformity, _CONFORMITY)),
}
