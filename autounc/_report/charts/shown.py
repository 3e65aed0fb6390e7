"""What a plot is given, sorted by method."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from autounc._budget.formatter import Formatter, Symbols
from autounc._budget.options import Options
from autounc._errors import InputError
from autounc._first_order.sweep.result import Sweep
from autounc._model.outputs import unit_of
from autounc._page.blocks import Math
from autounc._report.charts.labels import axis_label
from autounc._report.evaluated import Evaluated, report_formatter
from autounc._results.flat import flat_of
from autounc._results.result import Result, coverage_probability
from autounc._results.selection import checked_units


class PlottedResults(NamedTuple):
    """Results of one model, with what their axes need."""

    results: list[Any]
    p: float
    units: Mapping[str, str]
    formatter: Formatter

    def symbol(self, place: int) -> Math:
        return self.formatter.output(self.results[0].outputs.name_at(place))

    def title(self, place: int) -> str:
        """The label of an output's axis."""
        return axis_label(self.symbol(place), unit_of(self.units, self.results[0].outputs, place))


def gather(plot: str, given: Sequence[Any], p: float | None, units: Any) -> PlottedResults:
    """A report stands for its first-order and Monte Carlo results, its p and its units."""
    results: list[Any] = []
    formatter = None
    for item in given:
        if isinstance(item, Evaluated):
            results += [item.linear, item.monte_carlo]
            p, formatter = item.p if p is None else p, report_formatter(item, Options())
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
        if result.names != results[0].names:
            raise InputError("The results have different outputs. Give results of one model.")
    flats = [flat_of(result).concrete(f"plot.{plot}") for result in results]
    first = flats[0]
    return PlottedResults(
        flats,
        float(coverage_probability(0.95 if p is None else p)),
        checked_units(first.outputs, units),
        formatter or Formatter(Options(), Symbols(first)),
    )
