"""A first-order result, its Monte Carlo check, and what follows from the two."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from autounc._budget.budget import MOST_OUTPUTS, Budget, budget
from autounc._budget.macros import Citations
from autounc._budget.options import REPORT_OPTIONS, Options
from autounc._budget.printable import PAGE_WRITERS, Printable
from autounc._budget.records import CsvRecord
from autounc._doubts import distinct
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._model.outputs import in_stated_units
from autounc._page.blocks import Block
from autounc._report.evaluated import Evaluated, report_formatter
from autounc._report.findings import QuotedFrom
from autounc._report.quotes import ByOutput, Quoted, QuotedByName
from autounc._report.review import MOST_EXAMINED, Review
from autounc._report.sections.outline import report_blocks, report_records
from autounc._results.exports import to_pandas, to_xarray
from autounc._results.flat import flat_of

if TYPE_CHECKING:
    import pandas
    import xarray

WRITERS: dict[str, Callable[..., None]] = dict(PAGE_WRITERS)
"""For each extension, a function of `(report, path, **options)`.

Saving lies in a later layer than reports, so the package's `__init__` adds ".json".
"""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Evaluated, Printable):
    """What `evaluate` gives. All that it prints follows from its fields, without the model.

    `write`, `to_latex` and their kin take the options of `budget`, but for `caption` and `label`,
    and also:

    - `sections` is a list from "result", "model", "budget", "correlation", "comparison",
      "validation" and "computation". By default that is all but "validation", which is clause 8.
    - `compare_k=True` sets k = 2, Student's t, convolution and Monte Carlo side by side.
    - `outputs` names those to show. An array of over ten elements is shown as a curve or an image,
      and an element that is named, such as "E[3]", is shown in full. Beside a curve, several
      scalars share one table, as with `layout="matrix"`.
    - `plots=False` leaves the plots out of HTML, PDF and .tex.

    `result`, `agreement`, `cause` and `recommendation` are dicts by flat name, such as "E[3]". The
    name or key of a whole output, such as "E", gives arrays of its shape.

    >>> import autounc as au
    >>> report = au.evaluate(lambda x: x**2, {"x": au.Normal(1, 0.5)}, trials=10**5)
    >>> report.verdict, report.cause, report.recommendation
    ('failed', {'y': 'non-linearity'}, {'y': 'Monte Carlo'})
    >>> print(f"{report.agreement['y']:.2f}, up to {report.result['y'].high:.1f}")
    0.50, up to 3.9
    """

    @property
    def verdict(self) -> str:
        """Clause 8 of JCGM 101 at `digits`: "passed", "failed" or "undecided".

        Its tolerance depends on the unit, and is often stricter than matters. What to quote follows
        from `agreement`.
        """
        return self.validation.verdict

    @property
    def agreement(self) -> dict[str, float]:
        """For each output, how far apart the two methods' intervals end, as a share of U.

        It is the greater distance of the two, with few degrees of freedom set aside. It is
        infinite where first order finds no finite spread in an output that has one.
        """
        return self._by_output(self._review.quotes.agreement)

    @functools.cached_property
    def result(self) -> dict[str, Quoted]:
        """For each output, the figures to quote, from the method that is recommended.

        Each has `.value`, `.u`, `.expanded`, `.k`, `.low` and `.high`.
        """
        return QuotedByName(self._review.quotes)

    @property
    def cause(self) -> dict[str, str | None]:
        """For each output, what the gap between the methods would shrink most without.

        It is "non-linearity", "non-normal source" or "few degrees of freedom"; or None where first
        order is recommended and has not failed clause 8.
        """
        return self._by_output(self._review.quotes.cause)

    @property
    def recommendation(self) -> dict[str, str]:
        """For each output, the result to quote: "first order" or "Monte Carlo".

        Unless `method` chooses, it is Monte Carlo where the agreement is beyond the tolerance and
        is not mere sampling noise, or where the derivatives are not to be trusted.
        """
        return self._by_output(self._review.quotes.methods)

    def _by_output(self, flat: np.ndarray) -> dict[str, Any]:
        return ByOutput(self._review.quotes.outputs, flat.tolist())

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each flat output, with the figures that are quoted and its coordinates.

        The columns are those of `result`, and `method`, `agreement` and any `unit`.
        """
        quotes = self._review.quotes
        columns = quotes.band._asdict() | {x: quotes.figures[x] for x in ("expanded", "k")}
        columns |= {"method": quotes.methods, "agreement": quotes.agreement}
        return to_pandas(self._with_units(), columns)

    def to_xarray(self, by_source: bool = False) -> "xarray.Dataset":
        """A Dataset with the variables `y` and `u_y` for an output y, as they are quoted.

        Args:
            by_source: Whether to add `u_y_<source>`, each source's u at first order.
        """
        return to_xarray(self._with_units(), by_source, self._review.quotes.band[:2])

    def _with_units(self) -> FlatFirstOrder:
        first = flat_of(self.linear)
        return dataclasses.replace(first, outputs=in_stated_units(first.outputs, self.units))

    @property
    def budget(self) -> Budget:
        """The budget alone, with the result that is quoted, and a warning if its rows mislead."""
        quotes, review = self._review.quotes, self._review
        is_doubted = quotes.matters & ~quotes.is_of_shape
        doubted = [quotes.outputs.name_at(n) for n in review.places if is_doubted[n]]
        doubted += [leaf.name for leaf, places in review.arrays if is_doubted[places].any()]
        warnings = self.warnings
        if doubted:
            warnings += (f"Monte Carlo does not confirm first order for {', '.join(doubted)}.",)
        result = FirstOrder(dataclasses.replace(flat_of(self.linear), warnings=distinct(warnings)))
        coverage: dict[str, Any] = {"p": self.p} if self.k is None else {"k": self.k}
        named = self.symbols or None
        made = budget(result, formula=self.formula, units=self.units, symbols=named, **coverage)
        others = map(
            quotes.summary, np.flatnonzero(quotes.basis != QuotedFrom.FIRST_ORDER).tolist()
        )
        return Budget(dataclasses.replace(flat_of(made), replacements={x.name: x for x in others}))

    @property
    def _is_document(self) -> bool:
        return True

    @property
    def _has_plots(self) -> bool:
        return True

    @property
    def _writers(self) -> Mapping[str, Callable[..., None]]:
        return WRITERS

    def __repr__(self) -> str:
        return str(self)

    def __format__(self, spec: str) -> str:
        if spec:
            raise TypeError(self._not_a_result(f"takes no format such as {spec!r}"))
        return str(self)

    if not TYPE_CHECKING:  # A type checker is to go on refusing these.
        __iter__ = None

        def __getitem__(self, key: object) -> None:
            raise TypeError(self._not_a_result("cannot be indexed"))

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and hasattr(FirstOrder, name) and not hasattr(Report, name):
                raise AttributeError(self._not_a_result(f"has no {name!r}"))
            return object.__getattribute__(self, name)

    def _not_a_result(self, fault: str) -> str:
        return (
            f"A report {fault}. The figures to quote are in report.result[{self.linear.names[0]!r}]"
            ", and each method's whole result is in report.linear and report.monte_carlo."
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _review(self) -> Review:
        return Review(self)

    def _reviewed(self, options: Options) -> Review:
        return self._review if options.outputs is None else Review(self, options.outputs)

    def _settled(self, given: Mapping[str, Any]) -> Options:
        return Options().updated(given, REPORT_OPTIONS)

    def _blocks(self, options: Options, narrow: bool = False) -> list[Block]:
        review = self._reviewed(options)
        if review.arrays and review.places[1:] and not (options.layout or options.columns):
            options = dataclasses.replace(options, layout="matrix")
        return report_blocks(review, options, narrow)

    def _citations(self, options: Options) -> Citations:
        review = self._reviewed(options)
        elements = [n for _, own in review.arrays if len(own) <= MOST_OUTPUTS for n in own]
        return Citations(
            results=review.quoted(options) + [review.quotes.summary(n) for n in elements],
            p=self.p,
            joint=review.first.joint,
            formatter=report_formatter(self, options),
            warnings=self.warnings,
        )

    def _records(self, options: Options) -> list[CsvRecord]:
        review = self._reviewed(options)
        if review.arrays and review.size <= MOST_EXAMINED:  # There is room for every budget.
            outputs = flat_of(self.linear).outputs
            review = Review(
                self, [outputs.name_at(n) for n in np.flatnonzero(~review.hidden).tolist()]
            )
        return report_records(review, options)
