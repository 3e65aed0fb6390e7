"""One-way analysis of variance (JCGM 100 H.5)."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._arguments import Numbers
from autounc._arrays import (
    Array,
    computed_by_scipy,
    constant,
    frozen,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    norm,
    pytree,
    root,
    special,
)
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._inputs.distributions import StudentT
from autounc._inputs.inputs import Inputs, as_joint
from autounc._inputs.quantity import Quantity
from autounc._joint.gaps import NanPolicy, omits, readings_with_gaps
from autounc._public_calls import public_members
from autounc._results.flat import Face
from autounc._results.result import Printed
from autounc._text.notation import notation
from autounc._units.si import same_unit


@keyword_pytree
class FlatAnova:
    means: Inputs
    # The roots of the two mean squares, since the squares themselves may overflow.
    roots: Array
    counts: Array


@public_members
@pytree
class Anova(Printed, Face[FlatAnova]):
    """How readings scatter within groups, such as days or laboratories, and between them."""

    @property
    def between(self) -> Array:
        """The mean square between the groups."""
        return self._flat.roots[..., 0] ** 2

    @property
    def within(self) -> Array:
        """The mean square within the groups, which is the variance of repeatability."""
        return self._flat.roots[..., 1] ** 2

    @property
    def dof(self) -> tuple[Array, Array]:
        """The degrees of freedom of `between` and of `within`."""
        groups = self._flat.counts.shape[-1]
        return np.float64(groups - 1), self._flat.counts.sum(axis=-1) - groups

    @property
    def F(self) -> Array:
        """The ratio of `between` to `within`, which is near 1 if the groups do not differ."""
        with np.errstate(all="ignore"):
            return (self._flat.roots[..., 0] / self._flat.roots[..., 1]) ** 2

    @property
    def p_value(self) -> Array:
        """The chance of so large an F if the groups do not differ."""
        return computed_by_scipy(special().fdtrc, *self.dof, self.F)

    @property
    def within_std(self) -> Array:
        """The standard deviation of the readings within a group."""
        return frozen(self._flat.roots[..., 1])

    @property
    def between_std(self) -> Array:
        """The standard deviation of the groups' own offsets, which is 0 where F is below 1."""
        total = self._flat.counts.sum(axis=-1)
        typical = (total - (self._flat.counts**2).sum(axis=-1) / total) / self.dof[0]
        size = self._flat.roots[..., 0]
        return frozen(size * root((1 - (self._flat.roots[..., 1] / nonzero(size)) ** 2) / typical))

    @property
    def mean(self) -> Quantity:
        """The mean of the groups' means, with u from their scatter. It allows for their offsets."""
        return self._flat.means["mean"]

    @property
    def pooled_mean(self) -> Quantity:
        """The mean of all readings as one sample. Its u holds only if the groups do not differ."""
        return self._flat.means["pooled_mean"]

    def __repr__(self) -> str:
        if is_traced(self) or self._flat.counts.ndim > 1:
            return "<analysis of variance>"
        lines = [
            f"{self._flat.counts.sum():.0f} readings in {len(self._flat.counts)} groups",
            f"F = {self.F:.4g} for {self.dof[0]:.0f} and {self.dof[1]:.0f} degrees of freedom "
            f"(p = {self.p_value:.2g})",
            f"s = {self.within_std:.4g} within groups, and {self.between_std:.4g} between them",
        ]
        for name, x in self._flat.means.items():
            unit = f" {x.unit}" if x.unit else ""
            text = notation(x.value, x.u)
            shown = f"({text})" if unit and not text.startswith("(") else text
            lines.append(f"{name.replace('_', ' ')} = {shown}{unit} with ν = {x.dof:.0f}")
        return "\n".join(lines)


def anova(
    groups: Iterable[Numbers | Quantity] | Mapping[Any, Numbers | Quantity],
    *,
    unit: str | None = None,
    nan_policy: NanPolicy = "raise",
) -> Anova:
    """Split the scatter of readings into a part within groups and a part between them.

    Args:
        groups: The readings of each group, which may differ in number: a list, the rows of an
            array, a mapping, the columns of a DataFrame, or a pandas `groupby` of one column. A
            group of which only a summary is left is `StudentT(mean, s/√n, n − 1)`.
        unit: The unit of the readings.
        nan_policy: "omit" leaves out NaN. Masked entries are always left out.

    >>> import autounc as au
    >>> print(au.anova([[10.1, 10.3, 10.2], [10.6, 10.4, 10.5], [10.0, 10.2, 9.8, 10.0]]))
    10 readings in 3 groups
    F = 12.51 for 2 and 7 degrees of freedom (p = 0.0049)
    s = 0.1309 within groups, and 0.2446 between them
    mean = 10.23 ± 0.15 with ν = 2
    pooled mean = 10.210 ± 0.078 with ν = 9
    """
    omit = omits(nan_policy)
    figures = [group for name, given in _named(groups) for group in _summaries(name, given, omit)]
    counts = np.array([group.size for group in figures])
    if len(figures) < 2 or counts.max() < 2:
        raise InputError(
            "anova needs two groups or more, and two readings in some group, but has "
            f"{len(figures)} with {counts.sum():.0f} in all. For a single series, use observations."
        )
    unit = _one_unit([unit, *(group.unit for group in figures)])
    xp = namespace(*(part for group in figures for part in group[:3]))
    origin, total = figures[0].origin, counts.sum()
    means = xp.stack([(group.origin - origin) + group.shift for group in figures])
    grand = (counts * means).sum() / total
    between = norm(counts**0.5 * (means - grand))
    within = norm(xp.stack([group.spread for group in figures]))
    if not is_traced(within) and not within:
        warn(
            "The readings within each group are all the same, so F has no meaning. The display "
            "hides their scatter: add resolution(step) to the mean."
        )

    def mean(shift: Array, spread: Array, count: float) -> Quantity:
        u = spread / (count * (count - 1)) ** 0.5
        return StudentT(origin + shift, u, count - 1, kind="random", evaluation="A", unit=unit)

    both = {
        "mean": mean(means.mean(), norm(means - means.mean()), len(figures)),
        "pooled_mean": mean(grand, norm(xp.stack([between, within])), total),
    }
    roots = xp.stack([between / (len(figures) - 1) ** 0.5, within / (total - len(figures)) ** 0.5])
    return Anova(FlatAnova(means=Inputs(both), roots=roots, counts=counts))


class _GroupFigures(NamedTuple):
    """The mean is origin + shift, kept apart so that large, nearly equal readings lose nothing."""

    origin: Array
    shift: Array
    # The root of the sum of squares about the mean.
    spread: Array
    size: float
    unit: str | None = None


def _named(groups: Any) -> list[tuple[str, Any]]:
    if isinstance(groups, Quantity):
        return [("groups", groups)]
    if hasattr(type(groups), "ngroups"):
        return [(f"groups[{key!r}]", group) for key, group in groups]
    if isinstance(groups, Mapping) or hasattr(groups, "columns"):
        return [(f"groups[{key!r}]", groups[key]) for key in groups]
    if not isinstance(groups, Iterable) or isinstance(groups, str):
        raise InputError("anova takes the readings of each group: anova([[1.1, 1.2], [1.4, 1.3]]).")
    return [(f"groups[{number}]", group) for number, group in enumerate(groups)]


def _summaries(name: str, given: Any, omit: bool) -> list[_GroupFigures]:
    if isinstance(given, Quantity):
        return _from_means(name, given)
    if hasattr(given, "columns"):
        raise InputError('anova takes one column of a groupby: anova(frame.groupby("day")["y"]).')
    readings = readings_with_gaps(name, given, omit)
    if readings.ndim != 1 or readings.dtype.kind == "c":
        raise InputError(
            f"{name} must be a list of real readings, but has {readings.dtype} values of shape "
            f"{readings.shape}. Give a list for each group: anova([[1.1, 1.2], [1.4, 1.3]])."
        )
    readings = readings if is_traced(readings) else readings[~np.isnan(readings)]
    if not len(readings):
        return []
    origin = constant(readings[0])
    shift = (readings - origin).mean()
    return [_GroupFigures(origin, shift, norm(readings - origin - shift), float(len(readings)))]


def _from_means(name: str, given: Quantity) -> list[_GroupFigures]:
    """One group for each element of an input that is the mean of some readings."""
    causes = as_joint({name: given}).causes
    if len(causes) != 1 or is_traced(causes[0].dof) or not np.isfinite(causes[0].dof).all():
        raise InputError(
            f"{name} does not say how many readings it has. Give the readings, or their summary "
            "alone: StudentT(mean, s / n**0.5, n - 1). Add other sources to the result's mean."
        )
    counts = causes[0].flat(causes[0].dof) + 1
    means, u = (namespace(x).ravel(x) for x in (given.value, given.u))
    return [
        _GroupFigures(means[n], 0.0, u[n] * (count * (count - 1)) ** 0.5, count, given.unit)
        for n, count in enumerate(np.broadcast_to(counts, means.shape))
    ]


def _one_unit(units: list[str | None]) -> str | None:
    stated = [unit for unit in units if unit]
    if other := next((unit for unit in stated if not same_unit(stated[0], unit)), None):
        raise InputError(f"The groups have the units {stated[0]!r} and {other!r}. Use one unit.")
    return stated[0] if stated else None
