"""The outputs that a report shows, with everything that is derived for them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from autounc._budget.options import Options
from autounc._budget.output_budgets import output_budgets, summaries
from autounc._budget.rows import OutputBudget, OutputSummary, in_order
from autounc._errors import InputError
from autounc._limits import DENSE_ELEMENTS
from autounc._report.evaluated import Evaluated
from autounc._report.findings import Finding, Makeup, makeups, most_discordant
from autounc._results.flat import flat_of
from autounc._results.selection import places_of

# A report on more outputs than the first number shows the second number of them.
ALL_SHOWN, SOME_SHOWN = 50, 5
_MOST_CHOSEN = 500


class Review:
    def __init__(self, report: Evaluated, chosen: Any = None) -> None:
        self.report = report
        self.size = flat_of(report.linear).outputs.size
        self.validation = flat_of(report.validation)
        self.is_chosen = chosen is not None
        self.places = self._places(chosen)
        first = flat_of(report.linear)
        if not self.is_chosen and first.joint.size * self.size > DENSE_ELEMENTS // 16:
            # A saved report has no Jacobian this large, and must read the same as a new one.
            first = dataclasses.replace(first, deferred=None)
        self.first = first.at(self.places)
        self.sampled = flat_of(report.monte_carlo).at(self.places)
        self.convolved = report.convolution and flat_of(report.convolution).at(self.places)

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
        return sorted({*range(SOME_SHOWN), most_discordant(self.validation)})

    @functools.cached_property
    def has_jacobian(self) -> bool:
        try:
            return self.first.uncertain_rows is not None
        except InputError:
            return False

    def summaries(self, result: Any) -> list[OutputSummary]:
        return summaries(result, self.report.units, self.report.p)

    @functools.cached_property
    def findings(self) -> list[Finding]:
        validation, count = self.validation, len(self.places)
        difference, tolerance, error = (np.asarray(x)[:, self.places] for x in validation.ends)
        first, sampled = self.summaries(self.first), self.summaries(self.sampled)
        try:
            convolved: list[Any] = self.summaries(self.convolved) if self.convolved else []
        except InputError:  # The tails that p asks for lie beyond its grid.
            convolved = []
        made_of = makeups(self.first, self.report.p) if self.has_jacobian else [Makeup()] * count
        return [
            Finding(
                first=first[n],
                sampled=sampled[n],
                convolved=convolved[n] if convolved else None,
                verdict=validation.verdict_at(place),
                differences=(float(difference[0, n]), float(difference[1, n])),
                tolerance=float(tolerance[0, n]),
                end_error=float(error[:, n].max()),
                mean_error=float(self.sampled.errors[0][n]),
                u_error=float(self.sampled.errors[1][n]),
                has_settled=not self.sampled.unsettled[n],
                makeup=made_of[n],
            )
            for n, place in enumerate(self.places)
        ]

    def output_budgets(self, options: Options) -> list[OutputBudget]:
        if not self.has_jacobian:
            return []
        report = self.report
        found = output_budgets(self.first, report.formula, report.units, report.p, options.group)
        return [OutputBudget(x.summary, in_order(x.rows, options.sort)) for x in found]

    @functools.cached_property
    def parts(self) -> tuple[list[OutputSummary], list[OutputSummary]] | str | None:
        """The random and the systematic part; or why there are none, if both kinds are present."""
        if len({cause.kind for cause in self.first.joint.causes}) < 2 or not self.has_jacobian:
            return None
        try:
            random, systematic = self.first.part("random"), self.first.part("systematic")
        except InputError as error:
            return str(error)
        return self.summaries(random), self.summaries(systematic)
