"""How a report is stored, with its validation and formulas."""

from autounc._monte_carlo.validation.result import Comparison, FlatValidation, Validation
from autounc._report.report import Report
from autounc._results.flat import Face, flat_of
from autounc._storage.codecs import (
    COUNT,
    NUMBER,
    NUMBERS,
    TEXT,
    WORD,
    WORDS,
    Codec,
    added,
    expect,
    mapping,
    optional,
    record,
)
from autounc._storage.consistency import has_shape
from autounc._storage.schema.results import CONVOLUTION, FIRST_ORDER, MONTE_CARLO, OUTPUTS, behind
from autounc._storage.schema.structure import DOUBTS, UNIT
from autounc._symbolic.formula import formula_from_data, formula_to_data


def _check_validation(validation: FlatValidation) -> None:
    expect(0 < validation.p < 1 and validation.digits, "has a bad p or digits")
    compared = [x for x in (validation.expected_ends, validation.sampled_ends) if x is not None]
    expect(len(compared) != 1, "has one interval without the other")
    for array in (*validation.ends, *compared):
        has_shape("ends", array, 2, validation.outputs.size)
    for comparison in filter(None, (validation.correlation, validation.region)):
        has_shape("a comparison", comparison, 3)


def _check_report(report: Report) -> None:
    parts: list[Face | None] = [
        report.linear,
        report.monte_carlo,
        report.validation,
        report.convolution,
    ]
    same = len({flat_of(part).outputs for part in parts if part is not None}) == 1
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
        "formula": optional(FORMULA),
        "convolution": optional(CONVOLUTION),
        "monte_carlo": MONTE_CARLO,
    },
    _check_report,
)
