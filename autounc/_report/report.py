"""A first-order result, its Monte Carlo check, and what follows from the two."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from autounc._budget.budget import MOST_OUTPUTS, Budget, budget
from autounc._budget.macros import Citations
from autounc._budget.notes import statement
from autounc._budget.options import REPORT_OPTIONS, Options
from autounc._budget.printable import PAGE_WRITERS, Printable
from autounc._budget.records import CsvRecord
from autounc._doubts import distinct
from autounc._first_order.result import FirstOrder
from autounc._page.blocks import Block
from autounc._page.text import plain
from autounc._report.evaluated import Evaluated, report_formatter
from autounc._report.review import Review
from autounc._report.sections.outline import report_blocks, report_records
from autounc._results.flat import flat_of
from autounc._results.result import Printed
from autounc._text.format_spec import formatted_array

WRITERS: dict[str, Callable[..., None]] = dict(PAGE_WRITERS)
"""For each extension, a function of `(report, path, **options)`.

Saving lies in a later layer than reports, so the package's `__init__` adds ".json".
"""


class _Figures(NamedTuple):
    value: float
    # NaN where the tails are too heavy for a standard uncertainty.
    u: float
    # Half the length of the interval, and that over u.
    expanded: float
    k: float
    low: float
    high: float


class Quoted(Printed, _Figures):
    """The unrounded figures with which a report opens, for one output. They print rounded."""

    _text = ""

    def __repr__(self) -> str:
        return self._text or super().__repr__()

    def __format__(self, spec: str) -> str:
        return formatted_array(self.value, self.u, spec) if spec else str(self)


class QuotedByName(Printed, dict[str, Quoted]):
    def __repr__(self) -> str:
        return "\n".join(f"{name} = {figures!r}" for name, figures in self.items())


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Evaluated, Printable):
    """What `evaluate` gives. All that it prints follows from its fields, without the model.

    `write`, `to_latex` and their kin take the options of `budget`, but for `caption` and `label`,
    and also:

    - `sections` is a list from "result", "model", "budget", "correlation", "comparison",
      "validation" and "computation". By default that is all but "validation", which is clause 8.
    - `compare_k=True` sets k = 2, Student's t, convolution and Monte Carlo side by side.
    - `outputs` names those to show. By default that is all of up to 50, and a few of more.
    - `plots=False` leaves the plots out of HTML, PDF and .tex.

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
        """For each output shown, how far apart the two methods' intervals end, as a share of U.

        It is the greater distance of the two, with few degrees of freedom set aside. It is
        infinite where first order finds no finite spread in an output that has one.
        """
        return {x.first.name: x.gap.agreement for x in self._review.findings}

    @property
    def result(self) -> dict[str, Quoted]:
        """For each output shown, the figures to quote, from the method that is recommended.

        Each has `.value`, `.u`, `.expanded`, `.k`, `.low` and `.high`.
        """
        found, formatter = QuotedByName(), report_formatter(self, Options())
        for x in (finding.recommended for finding in self._review.findings):
            figures: Any = x.estimate, x.u, x.expanded, x.k, x.low, x.high
            found[x.name] = quoted = Quoted(*figures)
            quoted._text = " ".join(plain(statement(x, formatter, self.p)).split())
        return found

    @property
    def cause(self) -> dict[str, str | None]:
        """For each output shown, what the gap between the methods would shrink most without.

        It is "non-linearity", "non-normal source" or "few degrees of freedom"; or None where first
        order is recommended and has not failed clause 8.
        """
        return {
            x.first.name: next((blame.cause.value for blame in x.blames), None)
            for x in self._review.findings
        }

    @property
    def recommendation(self) -> dict[str, str]:
        """For each output shown, the result to quote: "first order" or "Monte Carlo".

        Unless `method` chooses, it is Monte Carlo where the agreement is beyond the tolerance and
        is not mere sampling noise, or where the derivatives are not to be trusted.
        """
        return {
            x.first.name: "first order" if x.keeps_first_order else "Monte Carlo"
            for x in self._review.findings
        }

    @property
    def budget(self) -> Budget:
        """The budget alone, with the result that is quoted, and a warning if its rows mislead."""
        is_cut = len(self._review.places) < self._review.size <= MOST_OUTPUTS
        review = Review(self, whole=True) if is_cut else self._review
        doubted = [x.first.name for x in review.findings if x.gap.matters and not x.gap.is_of_shape]
        warnings = self.warnings
        if doubted:
            warnings += (f"Monte Carlo does not confirm first order for {', '.join(doubted)}.",)
        result = FirstOrder(dataclasses.replace(flat_of(self.linear), warnings=distinct(warnings)))
        coverage: dict[str, Any] = {"p": self.p} if self.k is None else {"k": self.k}
        named = self.symbols or None
        made = budget(result, formula=self.formula, units=self.units, symbols=named, **coverage)
        return Budget(dataclasses.replace(flat_of(made), replacements=review.replacements))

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
        return report_blocks(self._reviewed(options), options, narrow)

    def _citations(self, options: Options) -> Citations:
        review = self._reviewed(options)
        return Citations(
            results=review.quoted(options),
            p=self.p,
            joint=review.first.joint,
            formatter=report_formatter(self, options),
            warnings=self.warnings,
        )

    def _records(self, options: Options) -> list[CsvRecord]:
        return report_records(self._reviewed(options), options)
