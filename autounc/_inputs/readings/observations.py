"""Type A evaluation (JCGM 100 4.2; JCGM 101 6.4.9; JCGM 102 5.3.2)."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from typing_extensions import TypeAliasType

from autounc._arguments import ComplexNumbers, Numbers
from autounc._arrays import Array, constant, is_traced, namespace, nonzero, norm, special
from autounc._doubts import GatheredDoubts, warn
from autounc._errors import InputError, require_choice
from autounc._inputs.distributions import Normal, StudentT
from autounc._inputs.distributions.distribution import Keywords
from autounc._inputs.inputs import units_by_name, wrap
from autounc._inputs.multivariate import Complex
from autounc._inputs.named import described_joint
from autounc._inputs.quantity import Quantity, aligned, as_own_class
from autounc._inputs.readings import residuals, series
from autounc._joint.assembly.descriptions import describe
from autounc._joint.correlation.operators import require_factorisable
from autounc._joint.correlation.statements import as_one_sample
from autounc._joint.gaps import NanPolicy, omits, readings_with_gaps
from autounc._joint.joint import offsets, with_doubts
from autounc._joint.propagation.components import correlation_of
from autounc._limits import short_slices
from autounc._stated.labels import Axes, unit_attribute
from autounc._stated.names import element_name
from autounc._stated.parameters import positive, require_names

Readings = TypeAliasType(
    "Readings", ComplexNumbers | Iterable[ComplexNumbers] | Mapping[str, ComplexNumbers]
)

_UNNAMED = "readings"


def observations(
    readings: Readings,
    *,
    s: Numbers | None = None,
    units: Mapping[str, str] | None = None,
    convention: Literal["gum", "jcgm102"] = "gum",
    autocorrelation: bool | None = None,
    period: float | Mapping[str, float] | None = None,
    nan_policy: NanPolicy = "raise",
    **keywords: Unpack[Keywords],
) -> Any:
    """The mean of repeated readings, with u = s/√n and n − 1 degrees of freedom.

    Args:
        readings: A sequence gives one input; if its items are arrays or complex, so is the input.
            A mapping or DataFrame of simultaneous columns gives correlated `Inputs`.
        s: A pooled standard deviation of one reading, known from earlier work (JCGM 100 4.2.4). It
            replaces that of these readings, so one is enough. Give its `dof` too.
        units: The units of the columns, by name.
        convention: Monte Carlo draws a multivariate t. With "gum" it has n − 1 degrees of freedom,
            so that every linear combination gets the GUM's interval. With "jcgm102" it has n − N
            for N columns, and a scale that is wider to match.
        autocorrelation: True takes u and dof from the effective number of readings, which must be
            evenly spaced in time. False says that they are independent. By default they are taken
            as independent, with a warning if they clearly are not.
        period: For angles, 360 or 2π: the readings are unwrapped around their circular mean. A
            mapping gives the periods of some columns.
        nan_policy: "omit" leaves out NaN, and with it the whole row of named columns. Masked
            entries are always left out.
        **keywords: Those of every distribution; see `Normal`. `dof` and `reliability` need `s`.

    Returns:
        One `Quantity` for a sequence, and `Inputs` for columns.

    >>> import autounc as au
    >>> x = au.observations([9.8, 10.1, 10.0, 10.3, 9.8])
    >>> print(f"{x.value:.3f} {x.u:.3f} {x.dof:.0f}")
    10.000 0.095 4
    """
    require_choice("convention", convention, ("gum", "jcgm102"))
    if s is None and (given := {"dof", "reliability"} & set(keywords)):
        raise InputError(
            f"{given.pop()}= is not for observations, whose number fixes their dof, unless it is "
            "that of a pooled standard deviation s=."
        )
    if keywords.get("correlation") is not None:
        raise InputError(
            "observations finds the correlation of its columns. For that of successive readings, "
            "pass autocorrelation=True."
        )
    if autocorrelation not in (None, True, False):
        raise InputError(f"autocorrelation={autocorrelation!r} must be True, False or None.")
    if isinstance(units, str) or not isinstance(keywords.get("unit"), str | None):
        raise InputError(
            'Write unit="mV" for all the readings, or units={"V": "mV"} for each column by name.'
        )
    named = isinstance(readings, Mapping) or hasattr(readings, "columns")
    if s is not None and (named or autocorrelation):
        raise InputError(
            "s= is for one series of independent readings, since it says nothing of correlation. "
            "Call observations for each column, without autocorrelation=True; or omit s=."
        )
    table: Any = readings if named else {_UNNAMED: readings}
    columns, labels = _columns(table, omits(nan_policy), fewest=2 if s is None else 1)
    unit_of = {n: unit or keywords.get("unit") for n, unit in units_by_name(units, columns).items()}
    periods = _periods(period, columns)
    with GatheredDoubts() as doubts:
        columns = {n: _unwrapped(n, x, periods.get(n), unit_of[n]) for n, x in columns.items()}
        pieces = [_real_table(column.values) for column in columns.values()]
        starts = offsets([piece.shape[1] for piece in pieces])
        size, owners = starts[-1], np.repeat(list(columns), np.diff(starts)).tolist()
        require_factorisable(size)
        if size > 1 and keywords.get("shared"):
            raise InputError(
                "shared= would replace the correlation that the readings show. Omit it."
            )
        means = _means(_side_by_side(pieces), _present(columns))
        if not doubts and not is_traced(means.scaled):
            _warn_of_outliers(columns, means.scaled, starts)
        if autocorrelation:
            means = _with_autocorrelation(means, owners)
        elif autocorrelation is None:
            _warn_if_dependent(means, owners)
        if s is not None:
            means = _pooled(means, positive("s", s), columns[_UNNAMED].values, keywords)
        elif convention == "jcgm102":
            means = _by_jcgm_102(means)
        quantities = {}
        for (name, column), start, stop in zip(columns.items(), starts, starts[1:], strict=False):
            stated = {"kind": "random", "evaluation": "A", **keywords, "unit": unit_of[name]}
            mean = _quantity(name, column.values, means, slice(start, stop), stated)
            like: Any = {"axes": labels[name][1:], "unit_attribute": unit_attribute(table[name])}
            quantities[name] = mean._of(dataclasses.replace(mean._known, **like))
    joint = described_joint(quantities)
    if size > 1 and s is None:
        joint = as_one_sample(joint, correlation_of(means.products))
    joint = with_doubts(joint, doubts, issued=True)
    # One series is a description, like any distribution, and so a new quantity at each use.
    return wrap(joint) if named else as_own_class(describe(joint, 0))


class _Series(NamedTuple):
    """One name's readings along the first axis. Another reading stands in for each absent one."""

    values: Array
    present: np.ndarray
    # The position at which each was given, before empty rows were left out.
    positions: np.ndarray


def _columns(table: Any, omit: bool, fewest: int) -> tuple[dict[str, _Series], dict[str, Axes]]:
    if not all(isinstance(name, str) for name in table):
        raise InputError(f"The columns {list(table)} must have the inputs' names.")
    columns, axes = aligned({name: table[name] for name in table}, broadcast=False)
    for name, given in columns.items():
        x = readings_with_gaps(name, list(given) if isinstance(given, Iterator) else given, omit)
        columns[name] = x if x.ndim else x[None]
        _require_enough(name, len(columns[name]) if columns[name].size else 0, fewest)
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) != 1:
        raise InputError(
            f"Simultaneous readings need columns of one length, but these have {lengths}. If they "
            "were not taken together, call observations for each column."
        )
    present = {
        name: np.ones(x.shape, bool) if is_traced(x) else ~np.isnan(x)
        for name, x in columns.items()
    }
    rows = np.all([x.reshape(len(x), -1).any(axis=1) for x in present.values()], axis=0)
    for name, each in present.items():
        left = int(each[rows].sum(axis=0).min())
        _require_enough(name, left, fewest, " left once the missing ones are omitted")
    filled = {name: _without_gaps(x, present[name], rows) for name, x in columns.items()}
    return filled, dict(zip(columns, axes, strict=True))


def _without_gaps(column: Array, present: np.ndarray, rows: np.ndarray) -> _Series:
    if not rows.all():
        column, present = column[rows], present[rows]
    if not present.all():
        first = np.take_along_axis(column, present.argmax(axis=0)[None], axis=0)
        column = np.where(present, column, first)
    return _Series(column, present, np.flatnonzero(rows))


def _require_enough(name: str, count: int, fewest: int, when: str = "") -> None:
    if count < fewest:
        raise InputError(
            f"{name} has {count} reading{when}, but a standard deviation needs at least 2. For a "
            "single reading, state its uncertainty: Normal(value, u)."
        )


def _subject(name: str) -> str:
    return "The readings" if name == _UNNAMED else f"The readings of {name!r}"


def _periods(period: Any, names: Mapping[str, Any]) -> dict[str, Array]:
    given = period if isinstance(period, Mapping) else dict.fromkeys(names, period)
    require_names("period", given, names, "no column")
    return {name: positive("period", x) for name, x in given.items() if x is not None}


def _unwrapped(name: str, column: _Series, period: Array, unit: str | None) -> _Series:
    values, present, _ = column
    if values.dtype.kind == "c":
        if period is not None:
            raise InputError(f"{_subject(name)} are complex, so they have no period. Omit it.")
        return column
    if period is None:
        if suspected := series.period_of_wrap(values, present, unit):
            turn = "2 * math.pi" if suspected == 2 * math.pi else f"{suspected:.12g}"
            warn(
                f"{_subject(name)} gather at both ends of a turn, as an angle does that wraps "
                f"around, so their mean lies on the far side. For an angle, pass period={turn}."
            )
        return column
    if series.lacks_direction(values, present, period):
        warn(
            f"{_subject(name)} are spread around the whole period, so their mean says little. "
            "Check that period= is in their unit, and that they have one direction and not two."
        )
    return column._replace(values=series.unwrapped(values, present, period))


def _real_table(column: Array) -> Array:
    """A row for each reading. All the real parts come before the imaginary ones."""
    table = column.reshape(len(column), -1)
    if table.dtype.kind != "c":
        return table
    return namespace(table).concatenate([table.real, table.imag], axis=1)


def _present(columns: Mapping[str, _Series]) -> np.ndarray:
    pieces = [
        np.tile(present.reshape(len(present), -1), 2 if values.dtype.kind == "c" else 1)
        for values, present, _ in columns.values()
    ]
    return _side_by_side(pieces)


def _side_by_side(pieces: list[Array]) -> Array:
    """Each column lies together in memory, which makes sums over many rows several times faster."""
    return namespace(*pieces).concatenate([piece.T for piece in pieces]).T


class _Means(NamedTuple):
    """A figure for each real column. `products` is their covariance, up to a scale for each."""

    value: Array
    u: Array
    dof: np.ndarray
    products: Array
    # The readings less their mean, scaled to unit length.
    scaled: Array


def _means(table: Array, present: np.ndarray) -> _Means:
    # Subtracting a reading first keeps the scatter of large, nearly equal readings exact.
    first, count = constant(table[0]), present.sum(axis=0).astype(float)
    scaled = table - first
    scaled *= present  # In place, since the table may be long.
    scaled -= (shift := scaled.sum(axis=0) / count)
    scaled *= present
    scaled /= nonzero(spread := norm(scaled))
    u = spread / nonzero(count * (count - 1)) ** 0.5
    pieces = [slice(None)] if is_traced(scaled) else short_slices(len(scaled), len(count) ** 2)
    products = sum(scaled[piece].T @ scaled[piece] for piece in pieces)
    return _Means(first + shift, u, count - 1, products, scaled)


def _pooled(means: _Means, s: Array, column: Array, keywords: Any) -> _Means:
    """With a standard deviation from elsewhere, whose `dof` is taken out of the keywords."""
    known = Normal(0.0, 1.0, **{x: keywords.pop(x, None) for x in ("dof", "reliability")})
    try:
        s, dof = (namespace(x).broadcast_to(x, column.shape[1:]).ravel() for x in (s, known.dof))
    except ValueError:
        raise InputError(f"s and dof must be numbers, or of shape {column.shape[1:]}.") from None
    s, dof = (namespace(x).tile(x, len(means.u) // len(x)) for x in (s, dof))
    u = s / (means.dof + 1) ** 0.5
    if not is_traced(u, means, dof):
        chances = special().fdtrc(nonzero(means.dof), np.minimum(dof, 1e9), (means.u / u) ** 2)
        if chances.min() * len(u) < residuals.FALSE_ALARMS:
            warn(
                f"The readings scatter {(means.u / u)[chances.argmin()]:.2g} times as much as s= "
                "says, so u is too small. Check the unit of s, or omit it to use their own scatter."
            )
    return means._replace(u=u, dof=dof)


def _by_jcgm_102(means: _Means) -> _Means:
    size = len(means.dof)
    dof = means.dof + 1 - size
    if dof.min() < 1:
        raise InputError(
            f'convention="jcgm102" needs more readings ({means.dof.min() + 1:.3g}) than quantities '
            f'({size}). Take more, or use convention="gum".'
        )
    return means._replace(u=means.u * (means.dof / dof) ** 0.5, dof=dof)


def _with_autocorrelation(means: _Means, owners: list[str]) -> _Means:
    if is_traced(means.scaled):
        raise InputError(
            "autocorrelation=True needs concrete readings. Call observations outside jit, vmap and "
            "grad, and pass its result in."
        )
    factors, dofs, counts = np.array([series.effective(column) for column in means.scaled.T]).T
    if counts.min() < series.FEWEST_EFFECTIVE and len(means.scaled) >= series.FEWEST_TO_TEST:
        warn(
            f"{_subject(owners[counts.argmin()])} change so slowly that they are worth fewer than "
            f"{series.FEWEST_EFFECTIVE:g} independent ones, so u is a rough guess. Record for "
            "longer, or if they drift, fit the drift."
        )
    products = series.correlation_of_means(means.scaled) if len(owners) > 1 else means.products
    dof = np.minimum(means.dof, dofs.min())
    return means._replace(u=means.u * factors, dof=dof, products=products)


def _warn_of_outliers(columns: Mapping[str, _Series], scaled: Array, starts: list[int]) -> None:
    """In the real column that has the most extreme reading."""
    extremes = np.maximum(scaled.max(axis=0), -scaled.min(axis=0))
    if extremes.max() ** 2 < residuals.GROSS / 8:  # Not even three together would matter.
        return
    worst = int(extremes.argmax())
    number = int(np.searchsorted(starts, worst, "right")) - 1
    (name, column), element = list(columns.items())[number], worst - starts[number]
    present = _present({name: column})[:, element]
    x, rows = _real_table(column.values)[present, element], column.positions[present]
    found = residuals.outliers_among(x)
    if found.chance * scaled.shape[1] < residuals.FALSE_ALARMS:
        shape = (column.positions[-1] + 1, *column.values.shape[1:])
        size = math.prod(shape[1:])
        each = (
            f"{element_name(name, shape, False, rows[n] * size + element % size)} = {x[n]:.6g} "
            f"(number {rows[n] + 1})"
            for n in sorted(found.places)
        )
        warn(
            f"{_subject(name)} have an outlier: {' and '.join(each)}, {found.distance:.0f} "
            "standard deviations from the rest. It is kept, and distorts the mean and u. If it "
            'is a slip, correct it, or make it NaN and pass nan_policy="omit".'
        )


def _warn_if_dependent(means: _Means, owners: list[str]) -> None:
    if not is_traced(means.scaled) and (at := series.clearly_dependent(means.scaled)) is not None:
        warn(
            f"{_subject(owners[at])} drift or are serially correlated, so s/√n is too small. Pass "
            "autocorrelation=True to allow for that, or fit the drift. If they are not in the "
            "order in which they were taken, pass autocorrelation=False."
        )


def _quantity(name: str, column: Array, means: _Means, place: slice, stated: Any) -> Quantity:
    shape = (-1, *column.shape[1:])
    value, u, dofs = (x[place].reshape(shape) for x in (means.value, means.u, means.dof))
    dof = dofs[0] if is_traced(dofs) or dofs.min() < dofs.max() else dofs.flat[0]
    if not is_traced(u) and not u.any(axis=0).all():
        warn(
            f"{_subject(name)} are all the same, so their uncertainty comes out as 0. The display "
            "hides their scatter: add resolution(step)."
        )
    kind = StudentT if is_traced(dof) or np.isfinite(dof).all() else Normal
    parts = [kind(value[part], u[part], dof=dof, **stated) for part in range(len(value))]
    return parts[0] if len(parts) == 1 else Complex(*parts, symbol=stated.get("symbol"))
