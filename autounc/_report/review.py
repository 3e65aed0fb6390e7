"""The outputs that a report shows, with everything that is derived for them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from autounc._arrays import special
from autounc._budget.options import Options
from autounc._budget.output_budgets import output_budgets, summaries
from autounc._budget.rows import OutputBudget, OutputSummary, in_order
from autounc._errors import InputError
from autounc._limits import DENSE_ELEMENTS
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import ROUNDING
from autounc._monte_carlo.validation.linearised import as_drawn
from autounc._monte_carlo.validation.result import Verdict
from autounc._report.evaluated import Evaluated
from autounc._report.findings import Finding, OneOutput, agreements
from autounc._report.makeup import Makeup, makeups, variance_shares
from autounc._results.flat import flat_of
from autounc._results.selection import places_of

# A report on more outputs than the first number shows the second number of them.
ALL_SHOWN, SOME_SHOWN = 50, 5
_MOST_CHOSEN = 500
# Unasked, the random and systematic parts are shown only where each has this share of a variance.
# A smaller part adds under 5 % to u, so that the other is all there is to tell.
INFORMATIVE_PART = 0.1


class Review:
    def __init__(self, report: Evaluated, chosen: Any = None) -> None:
        self.report = report
        self.size = flat_of(report.linear).outputs.size
        self.validation = flat_of(report.validation)
        self.is_chosen = chosen is not None
        self._expected, self._ends = self._compared_ends()
        first, sampled = flat_of(report.linear), flat_of(report.monte_carlo)
        varies = sampled.u > ROUNDING * np.spacing(abs(first.value))
        self._agreements = agreements(self._expected, self._ends, varies)
        gaps = self.validation.ends.difference.max(axis=0)
        noise = self.validation.margin * self.validation.ends.standard_error.max(axis=0)
        self._is_apart = (self._agreements == np.inf) | (
            (self._agreements > report.tolerance) & (gaps > noise)
        )
        self.places = self._places(chosen)
        if not self.is_chosen and first.joint.size * self.size > DENSE_ELEMENTS // 16:
            # A saved report has no Jacobian this large, and must read the same as a new one.
            first = dataclasses.replace(first, deferred=None)
        self.first = first.at(self.places)
        self.sampled = sampled.at(self.places)
        self.convolved = report.convolution and flat_of(report.convolution).at(self.places)

    def _compared_ends(self) -> tuple[np.ndarray, np.ndarray]:
        validation, p = self.validation, np.array(self.report.p)
        if validation.expected_ends is not None and validation.sampled_ends is not None:
            return validation.expected_ends, validation.sampled_ends
        results = as_drawn(flat_of(self.report.linear)), flat_of(self.report.monte_carlo)
        with np.errstate(invalid="ignore"):
            expected, sampled = (np.array(result.interval(p)) for result in results)
        return expected, sampled

    def _places(self, chosen: Any) -> list[int]:
        if chosen is not None:
            places = places_of(flat_of(self.report.linear).outputs, chosen)
            if len(places) > _MOST_CHOSEN:
                raise InputError(
                    f"outputs selects {len(places):,}, but a report shows up to {_MOST_CHOSEN}."
                )
            return places
        if self.size <= ALL_SHOWN:
            return list(range(self.size))
        worst = int(np.lexsort((self._agreements, self._is_apart))[-1])
        return sorted({*range(SOME_SHOWN), worst})

    @property
    def hidden_failures(self) -> int:
        """How many outputs that are not shown are beyond the tolerance."""
        return int(self._is_apart.sum() - self._is_apart[self.places].sum())

    @functools.cached_property
    def joint_gaps(self) -> dict[str, float]:
        """What differs for the outputs together, by more than the tolerance of a single one."""
        validation, found = self.validation, {}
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
            return self.first.uncertain_rows is not None
        except InputError:
            return False

    def summaries(self, result: Any, k: float | None = None) -> list[OutputSummary]:
        return summaries(result, self.report.units, self.report.p, k)

    @functools.cached_property
    def findings(self) -> list[Finding]:
        report, validation, count = self.report, self.validation, len(self.places)
        difference, tolerance, error = (np.asarray(x)[:, self.places] for x in validation.ends)
        first, sampled = self.summaries(self.first), self.summaries(self.sampled)
        stated = first if report.k is None else self.summaries(self.first, report.k)
        try:
            convolved: list[Any] = self.summaries(self.convolved) if self.convolved else []
        except InputError:  # The tails that p asks for lie beyond its grid.
            convolved = []
        made_of = makeups(self.first, report.p) if self.has_jacobian else [Makeup()] * count
        return [
            Finding(
                first=first[n],
                stated=stated[n],
                sampled=_with_ends(sampled[n], *self._ends[:, place].tolist()),
                convolved=convolved[n] if convolved else None,
                results=OneOutput(
                    first=self.first.at([n]) if self.has_jacobian else None,
                    sampled=_one_row(self.sampled, n),
                    convolved=self.convolved.at([n]) if self.convolved else None,
                ),
                makeup=made_of[n],
                p=report.p,
                expected=tuple(self._expected[:, place].tolist()),
                agreement=float(self._agreements[place]),
                allowed=report.tolerance,
                verdict=validation.verdict_at(place),
                differences=tuple(difference[:, n].tolist()),
                tolerance=float(tolerance[0, n]),
                end_error=float(error[:, n].max()),
                margin=validation.margin,
                non_linear_inputs=report.non_linear_inputs.get(first[n].name, ()),
                doubts=[doubt.selected(np.array([n])) for doubt in self.first.warnings],
            )
            for n, place in enumerate(self.places)
        ]

    def output_budgets(self, options: Options) -> list[OutputBudget]:
        if not self.has_jacobian:
            return []
        report = self.report
        found = output_budgets(
            self.first,
            report.formula,
            report.units,
            report.p,
            options.group,
            report.k,
            options.origins,
        )
        return [dataclasses.replace(x, rows=in_order(x.rows, options.sort)) for x in found]

    @functools.cached_property
    def parts(self) -> tuple[list[OutputSummary], list[OutputSummary]] | str | None:
        """The random and the systematic part, or why there are none; None if nobody would ask."""
        causes = self.first.joint.causes
        if len({cause.kind for cause in causes}) < 2 or not self.has_jacobian:
            return None
        # Readings are random of themselves, and any other source only if the user says so.
        is_stated = any(
            x.kind == "random" and not (x.law.is_student and x.evaluation == "A") for x in causes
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


def _with_ends(summary: OutputSummary, low: float, high: float) -> OutputSummary:
    expanded = (high - low) / 2
    k = expanded / summary.u if summary.u else summary.k
    return dataclasses.replace(summary, low=low, high=high, expanded=expanded, k=k)


def _one_row(sampled: FlatMonteCarlo, place: int) -> FlatMonteCarlo:
    """One output, with a view of its samples and not a copy."""
    bare = dataclasses.replace(sampled, samples=sampled.samples[:, :0]).at([place])
    return dataclasses.replace(bare, samples=sampled.samples[place : place + 1])
