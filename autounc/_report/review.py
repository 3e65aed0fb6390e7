"""The outputs that a report shows, with everything that is derived for them."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from autounc._errors import InputError
from autounc._limits import DENSE_ELEMENTS
from autounc._report.accounts import accounts, summaries
from autounc._report.findings import Finding, Makeup, makeups, most_discordant
from autounc._report.options import Options
from autounc._report.rows import Account, Summary, in_order
from autounc._report.selection import outputs_at, places_of

if TYPE_CHECKING:
    from autounc._report.report import Report

# A report on more outputs than the first number shows the second number of them.
ALL_SHOWN, SOME_SHOWN = 50, 5
_MOST_CHOSEN = 500


class Review:
    def __init__(self, report: "Report", chosen: Any = None) -> None:
        self.report = report
        self.size = report.linear._outputs.size
        self.is_chosen = chosen is not None
        self.places = self._places(chosen)
        first = report.linear
        if not self.is_chosen and first._joint.size * self.size > DENSE_ELEMENTS // 16:
            # A saved report has no Jacobian this large, and must read the same as a new one.
            first = dataclasses.replace(first, _deferred=None)
        self.first = outputs_at(first, self.places)
        self.sampled = outputs_at(report.monte_carlo, self.places)
        self.convolved = report.convolution and outputs_at(report.convolution, self.places)

    def _places(self, chosen: Any) -> list[int]:
        if chosen is not None:
            places = places_of(self.report.linear._outputs, chosen)
            if len(places) > _MOST_CHOSEN:
                raise InputError(
                    f"outputs selects {len(places):,}, but a report shows up to {_MOST_CHOSEN}."
                )
            return places
        if self.size <= ALL_SHOWN:
            return list(range(self.size))
        return sorted({*range(SOME_SHOWN), most_discordant(self.report.validation)})

    @functools.cached_property
    def has_jacobian(self) -> bool:
        try:
            return self.first._uncertain_rows is not None
        except InputError:
            return False

    def summaries(self, result: Any) -> list[Summary]:
        return summaries(result, self.report.units, self.report.p)

    @functools.cached_property
    def findings(self) -> list[Finding]:
        validation, count = self.report.validation, len(self.places)
        difference, tolerance, error = (np.asarray(x)[:, self.places] for x in validation._ends)
        first, sampled = self.summaries(self.first), self.summaries(self.sampled)
        try:
            convolved: list[Any] = self.summaries(self.convolved) if self.convolved else []
        except InputError:  # The tails that p asks for lie beyond its grid.
            convolved = []
        made_of = makeups(self.first, self.report.p) if self.has_jacobian else [Makeup()] * count
        return [
            Finding(
                first[n],
                sampled[n],
                convolved[n] if convolved else None,
                validation._verdict_at(place),
                (float(difference[0, n]), float(difference[1, n])),
                float(tolerance[0, n]),
                float(error[:, n].max()),
                float(self.sampled._errors[0][n]),
                float(self.sampled._errors[1][n]),
                made_of[n],
            )
            for n, place in enumerate(self.places)
        ]

    def accounts(self, options: Options) -> list[Account]:
        if not self.has_jacobian:
            return []
        report = self.report
        found = accounts(self.first, report.formula, report.units, report.p, options.group)
        return [Account(x.summary, in_order(x.rows, options.sort)) for x in found]

    @functools.cached_property
    def parts(self) -> tuple[list[Summary], list[Summary]] | str | None:
        """The random and the systematic part; or why there are none, if both kinds are present."""
        if len({cause.kind for cause in self.first._joint.causes}) < 2 or not self.has_jacobian:
            return None
        try:
            random, systematic = map(self.first.part, ("random", "systematic"))
        except InputError as error:
            return str(error)
        return self.summaries(random), self.summaries(systematic)
