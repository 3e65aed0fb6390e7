"""What a plot is given, sorted by method."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from autounc._errors import InputError
from autounc._report.content.blocks import Math
from autounc._report.content.voice import Voice
from autounc._report.options import Options
from autounc._report.selection import checked_units
from autounc._results.result import Result, coverage_probability
from autounc._results.swept import Sweep


class Shown(NamedTuple):
    """Results of one model, with what their axes need."""

    results: list[Any]
    p: float
    units: Mapping[str, str]
    voice: Voice

    def symbol(self, place: int) -> Math:
        return self.voice.output(self.results[0]._outputs.name_at(place))


def gather(plot: str, given: Sequence[Any], p: float | None, units: Any) -> Shown:
    """A report stands for its first-order and Monte Carlo results, its p and its units."""
    results, formula = [], None
    for item in given:
        if hasattr(item, "validation"):
            results += [item.linear, item.monte_carlo]
            p, formula = item.p if p is None else p, item.formula
            units = item.units if units is None else units
        else:
            results.append(item)
    for result in results or [None]:
        if not isinstance(result, Result) or isinstance(result, Sweep):
            cure = " Use plot.sweep." if isinstance(result, Sweep) else ""
            raise InputError(
                f"plot.{plot} takes a report, or results such as those of linear and monte_carlo, "
                f"but got a {type(result).__name__}.{cure}"
            )
        result._require_concrete(f"plot.{plot}")
        result._require_single(f"plot.{plot}")
        if result.names != results[0].names:
            raise InputError("The results have different outputs. Give results of one model.")
    first = results[0]
    return Shown(
        [result._on_host() for result in results],
        float(coverage_probability(0.95 if p is None else p)),
        checked_units(first._outputs, units),
        Voice(Options(), first._joint, formula, False),
    )
