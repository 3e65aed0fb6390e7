"""The outputs that a report shows, with everything that is derived for them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from autounc._arrays import special
from autounc._budget.options import Options
from autounc._budget.output_budgets import output_budgets, summaries
from autounc._budget.rows import OutputBudget, OutputSummary, in_order
from autounc._doubts import DoubtKind
from autounc._errors import InputError
from autounc._limits import SAVED_COEFFICIENTS
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import Verdict
from autounc._report.agreement import Agreement
from autounc._report.causes import Makeup, makeups, variance_shares
from autounc._report.evaluated import Evaluated
from autounc._report.findings import Finding, OneOutput
from autounc._results.flat import flat_of
from autounc._results.selection import places_of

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
        first, sampled = flat_of(report.linear), flat_of(report.monte_carlo)
        self._agreement = Agreement.of(first, sampled, self.validation, report.tolerance)
        self.places = self._places(chosen)
        if not self.is_chosen and first.joint.size * self.size > SAVED_COEFFICIENTS:
            # A saved report has no Jacobian this large, and must read the same as a new one.
            first = first.self_contained()
        self.first = first.at(self.places)
        self.sampled = sampled.at(self.places)
        self.convolved = report.convolution and flat_of(report.convolution).at(self.places)

    def _places(self, chosen: Any) -> list[int]:
        if chosen is not None:
            places = places_of(flat_of(self.report.linear).outputs, chosen)
            if len(places) > _MOST_CHOSEN:
                raise InputError(
                    f"outputs selects {len(places):,}, but a report shows up to {_MOST_CHOSEN}."
                )
            return places
        return self._agreement.shown

    @property
    def hidden_failures(self) -> int:
        """How many outputs that are not shown are beyond the tolerance."""
        return int(self._agreement.is_apart.sum() - self._agreement.is_apart[self.places].sum())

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
                sampled=_with_ends(sampled[n], *self._agreement.sampled[:, place].tolist()),
                convolved=convolved[n] if convolved else None,
                results=OneOutput(
                    first=self.first.at([n]) if self.has_jacobian else None,
                    sampled=_one_row(self.sampled, n),
                    convolved=self.convolved.at([n]) if self.convolved else None,
                ),
                makeup=made_of[n],
                p=report.p,
                expected=tuple(self._agreement.expected[:, place].tolist()),
                agreement=float(self._agreement.shares[place]),
                allowed=report.tolerance,
                verdict=validation.verdict_at(place),
                differences=tuple(difference[:, n].tolist()),
                tolerance=float(tolerance[0, n]),
                end_error=float(error[:, n].max()),
                non_linear_inputs=report.non_linear_inputs.get(first[n].name, ()),
                is_apart=bool(self._agreement.is_apart[place]),
                has_doubt=bool(self._agreement.is_distrusted[place]),
                may_have_doubt=any(
                    x.kind is DoubtKind.UNLISTED_DERIVATIVES for x in self.first.warnings
                ),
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
