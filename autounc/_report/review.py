"""The outputs that a report shows, with everything that is derived for them."""

import functools
from typing import Any

import numpy as np

from autounc._arrays import special
from autounc._budget.formatter import Formatter
from autounc._budget.options import Options
from autounc._budget.output_budgets import MOST_ROWS, output_budgets, summaries
from autounc._budget.rows import OutputBudget, OutputSummary, arranged
from autounc._doubts import DoubtKind
from autounc._errors import InputError
from autounc._first_order.result import FlatFirstOrder
from autounc._inputs.distributions import Poisson
from autounc._joint.laws import law_of
from autounc._limits import SAVED_COEFFICIENTS
from autounc._model.outputs import Outputs
from autounc._monte_carlo.validation.comparison import Verdict, moments_of
from autounc._monte_carlo.validation.control_variate import few_dof_causes, without_few_dof
from autounc._report.causes import Makeup, makeups, variance_shares
from autounc._report.curves import OutputCurve, coverage_label, listed_places, long_arrays
from autounc._report.evaluated import Evaluated
from autounc._report.findings import Agreement, Finding, Gap, one_row
from autounc._report.quotes import Quotes, quotes_of
from autounc._results.flat import Method, flat_of
from autounc._results.selection import chosen_keys, places_of

_MOST_CHOSEN = 500
# With up to this many flat outputs in all, the elements of a curve get a `Finding` each too.
MOST_EXAMINED = 50
# Unasked, the random and systematic parts are shown only where each has this share of a variance.
# A smaller part adds under 5 % to u, so that the other is all there is to tell.
INFORMATIVE_PART = 0.1


class Review:
    def __init__(self, report: Evaluated, chosen: Any = None, *, whole: bool = False) -> None:
        """Of the outputs that are `chosen`, or of all; if `whole`, with every element in full."""
        self.report = report
        self.size = flat_of(report.linear).outputs.size
        self.validation = flat_of(report.validation)
        first, sampled = flat_of(report.linear), flat_of(report.monte_carlo)
        self._drawn = self._agreement = Agreement.of(
            first, sampled, self.validation, report.tolerance
        )
        if report.comparison is not None and few_dof_causes(first.joint):
            self._agreement = Agreement.of(
                first, sampled, flat_of(report.comparison), report.tolerance
            )
        # Those that are shown in full, and the curves and images.
        self.places, self.arrays = listed_places(first.outputs), long_arrays(first.outputs)
        self._elements = np.setdiff1d(np.arange(self.size), self.places)
        self._is_usual = chosen is None and not whole
        if whole:
            self.places, self.arrays = list(range(self.size)), []
        elif chosen is not None:
            self._choose(first.outputs, chosen)
        if chosen is None and first.joint.size * self.size > SAVED_COEFFICIENTS:
            # A saved report has no Jacobian this large, and must read the same as a new one.
            first = first.self_contained()
        self._all_first, self.first = first, first.at(self.places)
        self.sampled = sampled.at(self.places)
        self.convolved = report.convolution and flat_of(report.convolution).at(self.places)

    def _choose(self, outputs: Outputs, chosen: Any) -> None:
        """A curve that is named as a whole stays one. Any other choice is of elements in full."""
        places, keys = places_of(outputs, chosen), chosen_keys(outputs, chosen)
        named = [part for key in keys if (part := outputs.find(key))]
        whole = {leaf.name for part, _ in named for leaf, _ in long_arrays(part)}
        self.arrays = [(leaf, own) for leaf, own in self.arrays if leaf.name in whole]
        alone = (n for part, own in named if not long_arrays(part) for n in own.tolist())
        curved = set(self.curved).difference(alone)
        self.places = [place for place in places if place not in curved]
        if len(self.places) > _MOST_CHOSEN:
            raise InputError(
                f"outputs selects {len(self.places):,}, but a report shows up to {_MOST_CHOSEN}."
            )

    @property
    def sets_few_dof_aside(self) -> bool:
        """Whether the methods were compared on a second run, without Student's t."""
        return self._agreement is not self._drawn

    @property
    def curved(self) -> list[int]:
        """The places of the elements of the curves that are shown."""
        return [place for _, own in self.arrays for place in own.tolist()]

    @functools.cached_property
    def hidden(self) -> np.ndarray:
        """Marks the flat outputs that `outputs` leaves out."""
        return ~np.isin(np.arange(self.size), self.places + self.curved)

    @property
    def hidden_failures(self) -> int:
        """How many outputs that are not shown are beyond the tolerance."""
        return int(self._agreement.is_apart[self.hidden].sum())

    def _on_arrays(self) -> Quotes:
        places = self._elements if self.size > MOST_EXAMINED else self._elements[:0]
        with np.errstate(all="ignore"):
            return quotes_of(self.report, self._all_first, self._drawn, self._agreement, places)

    @functools.cached_property
    def quotes(self) -> Quotes:
        """For all the outputs, whether they are shown or not."""
        quotes, review = self._on_arrays(), self
        is_whole = self.size <= MOST_EXAMINED and len(self._elements) > 0
        if is_whole or not self._is_usual:
            review = Review(self.report, whole=is_whole)
        for place, finding in zip(review.places, review.findings, strict=True):
            quotes.take(place, finding)
        return quotes

    def curves(self, formatter: Formatter) -> list[OutputCurve]:
        if not self.arrays:
            return []
        report, band = self.report, self.quotes.band
        coverage = coverage_label(report.p, report.k, formatter.options.decimal)
        return [
            OutputCurve(self._all_first, leaf, places, band, report.units, formatter, coverage)
            for leaf, places in self.arrays
        ]

    @functools.cached_property
    def joint_gaps(self) -> dict[str, float]:
        """What differs for the outputs together, by more than the tolerance of a single one."""
        validation, found = self._agreement.validation, {}
        radius = float(special().chdtri(self.size, 1 - self.report.p)) ** 0.5
        for subject, comparison, scale in (
            ("a correlation coefficient", validation.correlation, 1.0),
            ("the coverage factor of the joint region", validation.region, radius),
        ):
            if comparison is not None:
                loose = comparison._replace(tolerance=self.report.tolerance * scale)
                if validation.verdict_on([loose]) is Verdict.FAILED:
                    found[subject] = float(comparison.difference)
        return found

    @functools.cached_property
    def has_jacobian(self) -> bool:
        try:
            return bool(self.places) and self.first.uncertain_rows is not None
        except InputError:
            return False

    def summaries(self, result: Any, k: float | None = None) -> list[OutputSummary]:
        return summaries(result, self.report.units, self.report.p, k)

    @functools.cached_property
    def findings(self) -> list[Finding]:
        if not self.places:
            return []
        report, validation = self.report, self.validation
        of_curves = set(self._elements.tolist() if self.size > MOST_EXAMINED else ())
        quotes = self._on_arrays() if of_curves.intersection(self.places) else None
        first, sampled = self.summaries(self.first), self.summaries(self.sampled)
        stated = first if report.k is None else self.summaries(self.first, report.k)
        try:
            convolved: list[Any] = self.summaries(self.convolved) if self.convolved else []
        except InputError:  # The tails that p asks for lie beyond its grid.
            convolved = []
        drawn = gaps = self._gaps(self._drawn, self.first, self.convolved)
        if self.sets_few_dof_aside:
            # Where Student's t makes up for a shape, JCGM 101 itself confirms first order.
            plain = self._gaps(self._agreement, without_few_dof(self.first), None)
            gaps = []
            for place, x, y in zip(self.places, plain, drawn, strict=True):
                if quotes and place in of_curves:
                    gaps.append(y if x.matters and not quotes.matters[place] else x)
                else:
                    gaps.append(y if y.agreement <= y.allowed and x.is_of_shape else x)
        return [
            Finding(
                first=first[n],
                stated=stated[n],
                sampled=sampled[n].with_ends(*drawn[n].ends),
                convolved=convolved[n] if convolved else None,
                run=one_row(self.sampled, n),
                drawn=drawn[n],
                gap=gaps[n],
                verdict=validation.verdict_at(place),
                tolerance=float(validation.ends.tolerance[0, place]),
                non_linear_inputs=report.non_linear_inputs.get(first[n].name, ()),
                method=Method(report.method) if report.method else None,
                is_old=report.comparison is None,
                of_curve=(quotes.basis[place], quotes.summary(place))
                if quotes and place in of_curves
                else None,
            )
            for n, place in enumerate(self.places)
        ]

    def _gaps(self, agreement: Agreement, first: FlatFirstOrder, convolved: Any) -> list[Gap]:
        report, validation = self.report, agreement.validation
        made_of = makeups(first, report.p) if self.has_jacobian else [Makeup()] * len(self.places)
        known = validation.moments
        moments = (moments_of(self.sampled) if known is None else known[:, self.places]).T.tolist()
        return [
            Gap(
                first=first.at([n]) if self.has_jacobian else None,
                convolved=convolved.at([n]) if convolved else None,
                makeup=made_of[n],
                p=report.p,
                estimate=float(first.value[n]),
                u=float(first.u[n]),
                sampled_mean=moments[n][0],
                sampled_u=moments[n][1],
                errors=tuple(moments[n][2:]),
                expected=agreement.expected[:, place],
                ends=agreement.sampled[:, place],
                end_error=float(agreement.errors[place]),
                agreement=float(agreement.shares[place]),
                allowed=report.tolerance,
                is_wide=bool(agreement.is_apart[place]),
                has_doubt=bool(agreement.is_distrusted[place]),
                may_have_doubt=any(
                    x.kind is DoubtKind.UNLISTED_DERIVATIVES for x in first.warnings
                ),
            )
            for n, place in enumerate(self.places)
        ]

    @property
    def replacements(self) -> dict[str, OutputSummary]:
        """The results that are quoted in place of first order's, by name."""
        return {x.first.name: x.recommended for x in self.findings if not x.keeps_first_order}

    def quoted(self, options: Options) -> list[OutputSummary]:
        """The result of each output, in parts if the options ask for them."""
        budgets = self.output_budgets(options) if options.quote == "groups" else []
        return [x.result for x in budgets] or [x.recommended for x in self.findings]

    def output_budgets(self, options: Options) -> list[OutputBudget]:
        if not self.has_jacobian or len(self.places) * len(self.first.joint.entries) > MOST_ROWS:
            return []
        report = self.report
        found = output_budgets(
            self.first, report.formula, report.units, report.p, options, report.k
        )
        return arranged(found, options.sort, self.replacements)

    @functools.cached_property
    def parts(self) -> tuple[list[OutputSummary], list[OutputSummary]] | str | None:
        """The random and the systematic part, or why there are none; None if nobody would ask."""
        causes = self.first.joint.causes
        if len({cause.kind for cause in causes}) < 2 or not self.has_jacobian:
            return None
        # Readings and counts are random of themselves, and other sources only if the user says so.
        is_stated = any(
            not (x.law.is_student and x.evaluation == "A") and x.law != law_of(Poisson)
            for x in causes
            if x.kind == "random"
        )
        if not is_stated and (self.unsorted or not self._is_split_informative()):
            return None
        try:
            random, systematic = self.first.part("random"), self.first.part("systematic")
        except InputError as error:
            return str(error) if is_stated else None
        return self.summaries(random, self.report.k), self.summaries(systematic, self.report.k)

    @property
    def unsorted(self) -> list[str]:
        """The Type A sources that count as systematic, as any does that is given no kind."""
        joint = self.first.joint
        found = (
            n for n, x in enumerate(joint.causes) if (x.evaluation, x.kind) == ("A", "systematic")
        )
        return list(dict.fromkeys(map(joint.cause_name, found)))

    def _is_split_informative(self) -> bool:
        """With one source of each kind, the parts would only repeat the budget's rows."""
        joint = self.first.joint
        random = joint.rows_of([n for n, x in enumerate(joint.causes) if x.kind == "random"])
        share = variance_shares(self.first)[random].sum(axis=0)
        is_mixed = (np.minimum(share, 1 - share) >= INFORMATIVE_PART).any()
        return len(joint.causes) > 2 and bool(is_mixed)
