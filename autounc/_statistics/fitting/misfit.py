"""What is wrong with a fit, or doubtful about it."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from autounc._arrays import Array, nonzero, norm, special
from autounc._doubts import GatheredDoubts, warn
from autounc._errors import ModelError, listing
from autounc._inputs.readings import residuals
from autounc._inputs.readings.series import FEWEST_TO_TEST
from autounc._joint.joint import CorrelationBlock, Entry, to_flat
from autounc._joint.student import student_cdf
from autounc._statistics.fitting import widths
from autounc._statistics.fitting.adjustment import Guess, Linearised, Scatter, Task, linearised
from autounc._statistics.fitting.least_squares import SINGULAR, rounding, unit_columns
from autounc._statistics.fitting.points import Points
from autounc._statistics.fitting.profile import Profiles
from autounc._statistics.fitting.widths import Y

# A misfit gets a warning if data that fit the model would show it less often than this.
UNLIKELY = 1e-3
# A search that fails where the singular values are this unequal has run along a flat valley.
NEARLY_FLAT = 1e-6
# Points at which the curve expects fewer counts than this have weights that mean nothing, and
# that matters if together they decide over half of a parameter.
NO_COUNTS = 1e-3
# In judging χ², a count has at least this variance. Below it, the tail of its square is too heavy.
FEW_COUNTS = 3.0
# Widths that were worked out from the readings get a warning if they move the fit by this many u,
# which lowers the coverage of a 95 % interval to 92 %.
MOST_BIAS = 0.5
# A covariance from few runs gets a warning if u is below this share of the estimates' true scatter,
# which has the same effect.
NOISY_WEIGHTS = 0.9
_MOST_POWERS = 8
_WEIGHTS = "give each point its u, or for plain numbers pass weights= such as 1 / x**2"
_OUTLIER = (
    "The data have an outlier: {}, {:.0f} standard deviations from the fit of the rest. It is "
    "kept, and distorts the result. If it is a slip, correct it, or make it NaN and pass "
    f'nan_policy="omit". If the scatter is larger there, as at the top of a wide range, '
    f"{_WEIGHTS}."
)
_PATTERN = (
    "The residuals have a pattern {}, so the curve does not describe the data, or they are "
    "serially correlated, and u is too small. Look at plot.fit; try another guess or one more "
    "term, or state the correlation of y."
)
_UNEVEN = (
    "The scatter of the residuals {} with {}, so u is too small at one end. To allow for that, "
    f"{_WEIGHTS}."
)


def _names(parameters: Sequence[Entry], chosen: Array) -> list[str]:
    names = [name for entry in parameters for name in entry.names]
    return [names[place] for place in np.flatnonzero(chosen)]


def require_solution(
    task: Task,
    start: Guess,
    at: Guess,
    local: Linearised,
    settled: Array,
    parameters: Sequence[Entry],
) -> None:
    names = _names(parameters, np.ones(len(at.p)))
    ended = ", ".join(f"{name}={x:.6g}" for name, x in zip(names[:8], at.p, strict=False))
    if not np.isfinite(local.misfit).all() and (at.p == start.p).all():
        raise ModelError("The curve is not finite at the guess. Start within its domain.")
    if not np.isfinite(local.slopes).all():
        raise ModelError(
            f"The curve's derivatives are not finite at {ended}. Start from, or set bounds= to, "
            "values at which they are."
        )
    columns = norm(local.slopes)
    _, sizes, directions = np.linalg.svd(local.slopes / nonzero(columns), full_matrices=False)
    flat = sizes <= (SINGULAR if settled else NEARLY_FLAT) * sizes[0]
    lost = abs(directions[flat]).max(axis=0, initial=0.0) > 1e-3
    if not settled:
        reach = columns * nonzero(np.maximum(abs(at.p), abs(start.p)))
        lost |= reach <= NEARLY_FLAT * norm(local.misfit)
    if lost.any():
        verb, they = ("separate", "they change") if lost.sum() > 1 else ("determine", "it changes")
        on_bound = listing(_names(parameters, _on_bounds(task, at)))
        raise ModelError(
            f"The data cannot {verb} {listing(_names(parameters, lost))}: the fit stopped on a "
            f"flat direction, at {ended}, where the curve stays the same as {they}"
            + (f" ({on_bound} ended on a bound)" if on_bound else "")
            + ". Use a curve with fewer parameters, or give one of them a prior. If a parameter "
            "has no effect at the guess, start where it has one."
        )
    if not settled:
        bends = " The curve may bend too much within the uncertainty of x." if task.moves_x else ""
        raise ModelError(
            f"The fit did not converge; it ended at {ended}.{bends} Try a closer guess, or "
            "bounds= that keep the curve smooth and finite."
        )


def _on_bounds(task: Task, at: Guess) -> Array:
    return (at.p <= task.bounds[0]) | (at.p >= task.bounds[1])


class FitChecks:
    """The doubts about a solution. `dof` says how well the size of the data's scatter is known."""

    def __init__(self, profiles: Profiles, points: Points, scatter: Scatter, dof: Array) -> None:
        self._profiles, self._points, self._scatter, self._dof = profiles, points, scatter, dof
        self._task, self._at, self._model = profiles.task, profiles.at, profiles.model
        self._local, self._basis = profiles.local, profiles.basis

    def warn(self, is_stated: bool) -> None:
        """`is_stated` says that the weights are as the data state them, with no excess."""
        with GatheredDoubts() as doubts:
            self._of_bias()
            self._of_bounds()
            self._of_priors()
            self._of_empty_points()
            self._of_noisy_correlation()
            self._of_residuals(is_stated, explained=bool(doubts))
            if not doubts and (names := self._names(self._profiles.far_from_linear())):
                warn(
                    f"The curve is far from linear in {listing(names)} over the uncertainty, so "
                    f"± k·u is far from the true interval. Quote .profile({names[0]!r}), or add "
                    "points where the curve depends on it."
                )

    def _names(self, chosen: Array) -> list[str]:
        return _names(self._profiles.parameters.entries, chosen)

    def _of_residuals(self, is_stated: bool, explained: bool) -> None:
        task, local, texts = self._task, self._local, []
        chi_squared, dof = local.misfit @ local.misfit, len(local.misfit) - len(self._at.p)
        if widths.counts_of(task.data)[1].any():
            local = linearised(task, self._model, self._at, fewest=FEW_COUNTS)
        chance = special().fdtrc(dof, min(self._dof, 1e9), norm(local.misfit) ** 2 / max(dof, 1))
        if self._scatter is Scatter.STATED and chance < UNLIKELY:
            texts.append(
                f"The data have χ² = {chi_squared:.4g} for {dof} degrees of freedom, so they "
                "scatter beyond their stated uncertainty, or do not follow the curve, and the "
                'result\'s u is too small. If it is scatter, pass scatter="scale" or scatter="add".'
            )
        if not explained:
            chance, text = min(self._findings(local, is_stated), default=(1.0, ""))
            texts += [text] if chance < residuals.FALSE_ALARMS else []
        if texts:
            warn(" ".join(texts))

    def _findings(self, local: Linearised, is_stated: bool) -> Iterator[tuple[float, str]]:
        """The p-value and the text of each test. The least is reported, as the likely cause."""
        kept, y = self._task.kept, self._task.data.entries[Y]
        noise = rounding(local.slopes, self._at.p, local.weighting.data_size)
        basis = self._basis
        if local is not self._local or len(basis) > len(kept):
            basis = residuals.spanning(unit_columns(local.slopes)[: len(kept)])
        left = local.misfit[: len(kept)] - basis @ (basis.T @ local.misfit[: len(kept)])
        size, least = norm(left), max(noise, float(is_stated))
        if len(kept) - basis.shape[1] < 2 or not least < size < np.inf:
            return
        left, least = left / size, (least / size) ** 2

        found = residuals.outliers(left, basis, least)
        each = (
            f"{y.name_at(n)} = {to_flat(y.value)[n]:.6g} (point {n // y.parts + 1})"
            for n in sorted(kept[list(found.places)])
        )
        if found.places:  # It would also fail the tests for a pattern and for uneven scatter.
            yield found.chance, _OUTLIER.format(" and ".join(each), found.distance)
            return
        variables = self._points.variables(kept, self._at.x)
        for order, chance in self._patterns(left, basis, least, variables):
            yield chance, _PATTERN.format(order)
        if variables and local is self._local:  # Else low counts had too large a variance.
            for name, level in {"the curve's value": abs(local.curve[kept]), **variables}.items():
                chance, rises = residuals.uneven_scatter(left, basis, least, level)
                yield chance, _UNEVEN.format("grows" if rises else "falls", name)

    def _patterns(
        self, left: Array, basis: Array, least: float, variables: dict[str, Array]
    ) -> Iterator[tuple[str, float]]:
        """Along each variable, and in the order of the points, which is often that of time."""
        kept, y, (count, rank) = self._task.kept, self._task.data.entries[Y], basis.shape
        orders = {f"along {name}": x for name, x in variables.items()}
        is_new = all((np.diff(x) < 0).any() for x in variables.values())
        if is_new and count >= FEWEST_TO_TEST and self._points.has_x:
            orders["in their given order"] = kept
        for name, x in orders.items():
            order = np.lexsort([x, kept % y.parts])
            slow = residuals.chance_of_pattern(left[order, None], basis[order], least)[0]
            # Few points show a bend better by a polynomial with one more term than the curve has.
            terms = np.zeros((len(self._local.misfit), min(rank, _MOST_POWERS) + 1))
            share = 2 * (x - x.min()) / nonzero(np.ptp(x)) - 1
            terms[:count] = np.polynomial.legendre.legvander(share, terms.shape[1] - 1)
            terms = self._local.weighting.whiten(terms)[:count]
            bent = residuals.chance_of_terms(left, basis, least, terms)
            yield name, 2 * len(orders) * min(slow, bent)

    def _of_bias(self) -> None:
        """From widths that are in proportion to the readings, but were given as plain numbers."""
        task, at = self._task, self._at
        if (moved := widths.as_if_at(task.data, self._local.curve, task.kept)) is None:
            return
        fair = linearised(dataclasses.replace(task, data=moved), self._model, at)
        free = fair.slopes[:, ~_on_bounds(task, at)]
        shift = norm(np.linalg.qr(unit_columns(free))[0].T @ fair.misfit)
        if shift > MOST_BIAS:
            warn(
                "Some u of the data were worked out from the readings themselves, so low readings "
                f"weigh more and drag the fit down, by about {shift:.2g} times its u. Give the "
                'data with such widths as text, as in Normal(y, "10 %"), or counts as '
                "Poisson(counts), and they are taken at the curve."
            )

    def _of_bounds(self) -> None:
        if names := self._names(_on_bounds(self._task, self._at)):
            warn(
                f"{listing(names)} ended on a bound. Each u is that of a fit without the bound, so "
                "an interval may reach past it and need not have its coverage. Quote a limit, or "
                "fix the parameter in the curve and fit the others."
            )

    def _of_empty_points(self) -> None:
        data, kept = self._task.data, self._task.kept
        counts, counted = widths.counts_of(data)
        expected = (counts + self._local.curve - data.flat_values()[Y])[kept]
        empty = counted[kept] & (expected < NO_COUNTS)
        decided = (self._basis[: len(kept)][empty] ** 2).sum()
        impossible = (expected < -NO_COUNTS) | (
            (expected < widths.FEWEST_COUNTS) & (counts[kept] > 0)
        )
        if decided > 0.5 or impossible[empty].any():
            warn(
                f"The fit expects no counts, or fewer than none, at {empty.sum()} of the points, "
                "so its u is not to be trusted. Count for longer, use a curve that stays above 0, "
                "or try another guess."
            )

    def _of_priors(self) -> None:
        """Each prior against what all else says of its parameter (Baarda's test)."""
        task, local, basis = self._task, self._local, self._basis
        count, priors = len(task.kept), len(task.with_priors)
        if not priors:
            return
        directions = local.weighting.whiten(np.eye(count + priors, priors, -count))
        directions = directions / norm(directions)
        # The part of a prior's direction that is orthogonal to the fit, kept above rounding.
        free = np.maximum(norm(directions - basis @ (basis.T @ directions)), 1e-3)
        scores = abs(directions.T @ local.misfit / free)
        dof = np.array(np.inf) if self._scatter is Scatter.STATED else self._dof
        if 2 * priors * student_cdf(-scores.max(), dof) < UNLIKELY:
            (name,) = self._names(np.arange(basis.shape[1]) == task.with_priors[scores.argmax()])
            warn(
                f"The prior of {name!r} and the data disagree by {scores.max():.2g} times the u of "
                "their difference, so the result is a compromise that fits neither. Check the "
                "prior and its unit, or give it a larger u."
            )

    def _of_noisy_correlation(self) -> None:
        """Such weights favour the combinations of points that happened to scatter little."""
        data = self._task.data
        for block in data.blocks:
            causes = [n for n in block.causes if any(t.entry == Y for t in data.terms_by_cause[n])]
            is_matrix = isinstance(block, CorrelationBlock)
            if not (is_matrix and causes) or data.causes[causes[0]].ensemble is None:
                continue
            dof = max(data.causes[n].dof.min() for n in causes)
            spare = (count := np.isin(data.block_owners(block), causes).sum()) - len(self._at.p)
            # The estimates scatter more and their u is less, each by about the root of this share.
            if 1 - spare / dof < NOISY_WEIGHTS:
                warn(
                    f"The covariance of y has {dof:.3g} degrees of freedom for {count} "
                    "points, which is too noisy to give weights, so u is too small. Give the runs "
                    "themselves, as in observations(runs), with a row for each."
                )
