"""How closely first order and Monte Carlo agree, for every output at once."""

from typing import NamedTuple

import numpy as np

from autounc._doubts import DoubtKind
from autounc._first_order.result import FlatFirstOrder
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.comparison import ROUNDING, FlatValidation, Verdict
from autounc._monte_carlo.validation.control_variate import as_drawn

# A report on more outputs than the first number shows the second number of them.
ALL_SHOWN, SOME_SHOWN = 50, 5


class Agreement(NamedTuple):
    """Each array has the flat outputs along its last axis."""

    validation: FlatValidation
    # The ends of first order's interval without the allowance for `dof=`, and of Monte Carlo's.
    expected: np.ndarray
    sampled: np.ndarray
    # The greater distance between those, as a share of first order's U. It is infinite where first
    # order finds no finite spread in an output whose trials vary.
    shares: np.ndarray
    # Whether the derivatives are no guide, whatever the intervals say.
    is_distrusted: np.ndarray
    # Whether Monte Carlo is to be quoted.
    is_apart: np.ndarray

    @classmethod
    def of(
        cls, first: FlatFirstOrder, run: FlatMonteCarlo, validation: FlatValidation, allowed: float
    ) -> "Agreement":
        expected, sampled = validation.expected_ends, validation.sampled_ends
        with np.errstate(all="ignore"):
            if expected is None or sampled is None:  # A file of format 1 has neither.
                p = np.array(validation.p)
                expected, sampled = (np.array(x.interval(p)) for x in (as_drawn(first), run))
            expanded = (expected[1] - expected[0]) / 2
            shares = abs(sampled - expected).max(axis=0) / expanded
        varies = (run.u > ROUNDING * np.spacing(abs(first.value))) | (expanded != 0)
        shares = np.where(np.isfinite(shares), shares, np.where(varies, np.inf, 0.0))
        is_distrusted = shares == np.inf
        for doubt in first.warnings:
            if doubt.kind in (DoubtKind.DERIVATIVES, DoubtKind.UNLISTED_DERIVATIVES):
                is_distrusted |= np.isin(np.arange(len(shares)), doubt.places)
        gaps = validation.ends.difference.max(axis=0)
        noise = validation.margin * validation.ends.standard_error.max(axis=0)
        is_apart = is_distrusted | ((shares > allowed) & (gaps > noise))
        return cls(validation, expected, sampled, shares, is_distrusted, is_apart)

    @property
    def shown(self) -> list[int]:
        """The outputs that a report shows unasked: all, or a few and the one that agrees least."""
        if len(self.shares) <= ALL_SHOWN:
            return list(range(len(self.shares)))
        return sorted({*range(SOME_SHOWN), int(np.lexsort((self.shares, self.is_apart))[-1])})

    @property
    def worth_explaining(self) -> list[int]:
        """Those of them that fail either test."""
        verdict = self.validation.verdict_at
        return [n for n in self.shown if self.is_apart[n] or verdict(n) is Verdict.FAILED]
