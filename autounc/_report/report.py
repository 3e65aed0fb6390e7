"""A first-order result, its Monte Carlo check, and what follows from the two."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from autounc._budget.budget import Budget, budget
from autounc._budget.options import REPORT_OPTIONS, Options
from autounc._budget.printable import PAGE_WRITERS, Printable
from autounc._budget.records import CsvRecord
from autounc._first_order.result import FirstOrder
from autounc._page.blocks import Block
from autounc._report.evaluated import Evaluated
from autounc._report.review import Review
from autounc._report.sections.outline import report_blocks, report_records
from autounc._results.flat import flat_of

WRITERS: dict[str, Callable[..., None]] = dict(PAGE_WRITERS)
"""For each extension, a function of `(report, path, **options)`.

Saving lies in a later layer than reports, so the package's `__init__` adds ".json".
"""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Evaluated, Printable):
    """What `evaluate` gives. All that it prints follows from its fields, without the model.

    `write`, `to_latex` and their kin take the options `digits`, `decimal`, `style`, `sort`,
    `columns`, `group`, `document` and `width` as `budget` does, and also:

    - `compare_k=True` sets k = 2, Student's t, convolution and Monte Carlo side by side.
    - `outputs` names those to show. By default that is all of up to 50, and a few of more.
    - `plots=False` leaves the plots out of HTML and PDF.

    >>> import autounc as au
    >>> report = au.evaluate(lambda x: x**2, {"x": au.Normal(1, 0.5)}, trials=10**5)
    >>> report.verdict, report.cause, report.recommendation
    ('failed', {'y': 'non-linearity'}, {'y': 'Monte Carlo'})
    """

    @property
    def verdict(self) -> str:
        """Whether Monte Carlo confirms first order: "passed", "failed" or "undecided"."""
        return self.validation.verdict

    @property
    def cause(self) -> dict[str, str | None]:
        """For each output shown, the likeliest cause of its failure, or None if it did not fail.

        It is "non-linearity", "non-normal source" or "few degrees of freedom".
        """
        return {
            x.first.name: next((cause.value for cause in x.causes), None)
            for x in self._review.findings
        }

    @property
    def recommendation(self) -> dict[str, str]:
        """For each output shown, the result to quote: "first order" or "Monte Carlo"."""
        return {
            x.first.name: "first order" if x.recommended is x.first else "Monte Carlo"
            for x in self._review.findings
        }

    @property
    def budget(self) -> Budget:
        """The first-order budget alone. It carries a warning if first order is not to be quoted."""
        doubted = [x.first.name for x in self._review.findings if x.recommended is not x.first]
        warnings = self.warnings
        if doubted:
            more = ", and perhaps for others" * (len(self.recommendation) < self._review.size)
            warnings += (
                f"Monte Carlo does not confirm first order for {', '.join(doubted)}{more}.",
            )
        result = FirstOrder(dataclasses.replace(flat_of(self.linear), warnings=warnings))
        return budget(result, formula=self.formula, units=self.units, p=self.p)

    @property
    def _is_document(self) -> bool:
        return True

    @property
    def _writers(self) -> Mapping[str, Callable[..., None]]:
        return WRITERS

    def __repr__(self) -> str:
        return str(self)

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
        return report_blocks(self._reviewed(options), options, narrow)

    def _records(self, options: Options) -> list[CsvRecord]:
        return report_records(self._reviewed(options), options)
