"""Inputs that are known together: by a covariance matrix, as complex parts, or by joint draws."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from autounc._arguments import Numbers, Width
from autounc._arrays import Array, constant, namespace, nonzero, norm
from autounc._doubts import Doubt, distinct, pass_on, warn
from autounc._errors import InputError, listing
from autounc._inputs.distributions import Normal
from autounc._inputs.distributions.distribution import Keywords, with_common_entries
from autounc._inputs.named import Leaves, described, described_joint, leaves_of
from autounc._inputs.quantity import InputLike, Quantity, aligned, description_of
from autounc._joint.assembly.descriptions import Description, common_unit, describe
from autounc._joint.correlation.along_axes import Decay
from autounc._joint.correlation.operators import require_factorisable
from autounc._joint.correlation.statements import as_one_sample, correlated, split_covariance
from autounc._joint.identity import random_numbers
from autounc._joint.joint import (
    CorrelationBlock,
    DrawTable,
    Entry,
    Joint,
    Term,
    offsets,
    with_doubts,
)
from autounc._joint.laws import Shaped, law_of
from autounc._joint.propagation.components import correlation_of
from autounc._joint.sources import Cause, Effect
from autounc._stated.labels import (
    Axes,
    axes_of,
    common_axes,
    matched,
    matrix_in_order_of,
    reordering,
)
from autounc._stated.parameters import common_shape, finite, text
from autounc._stated.trees import Container


@with_common_entries
class MultivariateNormal(Quantity):
    """An array input with a full covariance matrix. A finite `dof` makes it one ensemble.

    Args:
        values: The estimates.
        covariance: A row and a column for each of them.
        %(keywords)s

    >>> import autounc as au
    >>> print(au.MultivariateNormal([1.0, 2.0], [[0.04, 0.01], [0.01, 0.09]]).u)
    [0.2 0.3]
    """

    def __init__(self, values: Numbers, covariance: Numbers, **keywords: Unpack[Keywords]) -> None:
        if keywords.get("shared"):
            raise InputError(
                "shared= would replace the covariance matrix. Add a shared source instead: "
                '+ Normal(0, u, shared="name").'
            )
        if isinstance(covariance, Decay) or keywords.get("correlation") is not None:
            raise InputError("A correlation goes with u: Normal(values, u, correlation=...).")
        estimates, axes = finite("values", values), axes_of(values)
        matrix = matrix_in_order_of(axes, "values", covariance)
        u, correlation = split_covariance(estimates.size, matrix)
        alone = described_joint({"x": Normal(estimates, u.reshape(estimates.shape), **keywords)})
        self._known = dataclasses.replace(describe(as_one_sample(alone, correlation), 0), axes=axes)


class Complex(Quantity):
    """A complex input from its real and imaginary parts, whose correlation is `r`.

    Args:
        real: What is known of the real part; or with `u`, the complex estimate.
        imag: The same for the imaginary part.
        u: The standard uncertainty of each part, in place of `imag`. Text such as "1 %" is a
            share of the modulus.
        r: Their correlation coefficient.
        unit: Its unit.
        label: Plain text that describes it in a budget.
        symbol: LaTeX for it.

    >>> import autounc as au
    >>> print(au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.3), r=0.5).u)
    (0.1+0.3j)
    >>> print(au.Complex(1 + 2j, u=0.1).u)
    (0.1+0.1j)
    """

    def __init__(
        self,
        real: InputLike,
        imag: InputLike | None = None,
        *,
        u: Width | None = None,
        r: Numbers = 0,
        unit: str | None = None,
        label: str | None = None,
        symbol: str | None = None,
    ) -> None:
        if (imag is None) == (u is None):
            raise InputError(
                "Write either Complex(z, u=...), or Complex(real, imag) of two inputs."
            )
        if u is not None:
            real, imag = _parts_of(real, u, unit)
        parts, axes = aligned({"real": real, "imag": imag})
        given = {name: described(name, part) for name, part in parts.items()}
        if any(part.value.dtype.kind == "c" for part in given.values()):
            raise InputError(
                "The two parts of Complex(real, imag) must themselves be real. For a "
                "complex estimate, write Complex(z, u=...)."
            )
        shape = common_shape(**{name: part.value for name, part in given.items()})
        unit = common_unit([Description(None, (), unit=text("unit", unit)), *given.values()])
        both = described_joint(
            {name: Quantity._of(dataclasses.replace(p, unit=unit)) for name, p in given.items()}
        )
        if not (isinstance(r, int | float) and r == 0):
            both = correlated(both, {("real", "imag"): r})
        first, second = describe(both, 0), describe(both, 1)
        imaginary = [
            dataclasses.replace(source, effect=dataclasses.replace(source.effect, imaginary=True))
            for source in (stated.resolved(second.value, unit) for stated in second.sources)
        ]
        self._known = Description(
            namespace(first.value, second.value).asarray(first.value + 1j * second.value),
            (*first.sources, *imaginary),
            unit=unit,
            label=text("label", label),
            symbol=text("symbol", symbol),
            # The parts' own doubts come first, since those of `both` name the parts as inputs.
            warnings=distinct(*(part.warnings for part in given.values()), both.warnings),
            axes=common_axes(axes, shape),
        )


def _parts_of(z: Any, u: Width, unit: str | None) -> list[Quantity]:
    if described("z", z).sources:
        raise InputError("With u=, Complex takes a plain estimate. Or write Complex(real, imag).")
    z = finite("z", z, complex_too=True) if isinstance(z, list | tuple) else z
    # This reads a width in text, and lines it up with any labels.
    of_modulus = describe(described_joint({"z": Normal(abs(z), u, unit=unit)}), 0)
    blank = Quantity._of(dataclasses.replace(of_modulus, value=of_modulus.value * 0))
    known = description_of(blank + z)
    return [
        Quantity._of(dataclasses.replace(known, value=x))
        for x in (known.value.real, known.value.imag)
    ]


def leaves_in_flat_order(values: Any, names: Sequence[str] | None) -> Leaves:
    """Estimates for the rows of a matrix: by name, or a vector with a name for each element."""
    if names is not None:
        names = [names] if isinstance(names, str) else list(names)
        is_vector = not isinstance(values, Mapping) and np.shape(values) == (len(names),)
        if not is_vector or len(set(names)) < len(names):
            raise InputError(f"names={names} must give each element of a vector a name of its own.")
        if hasattr(values, "iloc"):
            values = values[names] if set(values.index) == set(names) else values
        values = dict(zip(names, values, strict=True))
    elif not isinstance(values, Mapping) and not hasattr(values, "iloc"):
        raise InputError(
            'The estimates need names: Inputs.from_covariance(popt, pcov, names=["a", "b"]), or '
            'one name for the whole vector, as in {"p": popt}.'
        )
    leaves = leaves_of(values)
    for branch in (branch for tree in leaves.trees for branch in tree.subtrees()):
        keys = list(map(str, branch.keys)) if branch.container is Container.DICT else []
        if keys != sorted(keys):
            warn(
                f"The covariance is read in the order in which {branch.name} is written "
                f"({listing(keys, 4)}), but JAX flattens a dict in sorted order. Write its keys "
                "in that order, and order the matrix to match."
            )
    return leaves


def joint_of_covariance(
    leaves: Leaves, covariance: Any, dof: Any, units: Mapping[str, str | None]
) -> Joint:
    """The matrix has a row for each flat element, in the order in which they were given."""
    estimates = {name: finite(name, value) for name, value in leaves.given.items()}
    if hasattr(covariance, "loc") and set(getattr(covariance, "columns", ())) == set(estimates):
        covariance = covariance.loc[list(estimates), list(estimates)].to_numpy()
    elif len(estimates) == 1:
        axes = axes_of(*leaves.given.values())
        covariance = matrix_in_order_of(axes, "values", covariance)
    starts = offsets([estimate.size for estimate in estimates.values()])
    u, correlation = split_covariance(starts[-1], covariance)
    rows = {
        name: np.arange(start, start + x.size).reshape(x.shape)
        for (name, x), start in zip(estimates.items(), starts, strict=False)
    }
    quantities = {
        name: Normal(given, u[rows[name]], dof=dof, unit=units[name])
        for name, given in leaves.given.items()
    }
    joint = described_joint(quantities, leaves.trees)
    if joint.size != starts[-1]:
        raise InputError(
            f"dof has the shape {np.shape(dof)}, but the estimates come from one sample. Give one "
            "number."
        )
    # Labelled inputs are now in one order of labels, and their rows must follow them.
    for entry in joint.entries:
        if move := reordering(axes_of(leaves.given[entry.name]), entry.axes):
            rows[entry.name] = move.applied(rows[entry.name])
    order = np.concatenate([places.reshape(-1) for places in rows.values()])
    return as_one_sample(joint, correlation[np.ix_(order, order)])


# The dimensions along which a posterior in xarray has its draws.
_OF_DRAWS = ("chain", "draw", "sample")
# A second axis that is this many times as long as the first is more likely the one of the draws.
_CHAIN_LENGTH = 10


class Drawn(Shaped):
    """A cause whose shape lies in a table. Methods that do not draw take it as normal."""

    _name = "from samples"
    _is_normal = True
    _pdf = staticmethod(law_of(Normal).pdf)
    _cdf = staticmethod(law_of(Normal).cdf)
    _quantile = staticmethod(law_of(Normal).quantile)


def joint_of_draws(samples: Mapping[str, Any], units: Mapping[str, str | None]) -> Joint:
    """The first axis of each array runs over the draws."""
    columns = {name: finite(name, _draws_first(given)) for name, given in samples.items()}
    labelled = {name: _axes(given) for name, given in samples.items()}
    for name, move in matched(labelled, broadcast=False, paired=False).items():
        columns[name], labelled[name] = move.applied(columns[name]), move.axes
    counts = {name: len(column) if column.ndim else 1 for name, column in columns.items()}
    if len(set(counts.values())) != 1 or min(counts.values()) < 2:
        raise InputError(
            f"from_samples needs the same number of draws, 2 or more, along the first axis of each "
            f"array, but has {counts}. Join several chains first: x.reshape(-1, *x.shape[2:])."
        )
    doubts = [
        f"{name!r} is taken as {len(column)} draws of {column[0].size:,} elements. If its first "
        "axis runs over chains, join them first: x.reshape(-1, *x.shape[2:])."
        for name, column in columns.items()
        if column.shape[1:2] >= (_CHAIN_LENGTH * len(column),)
        and not set(_OF_DRAWS).intersection(getattr(samples[name], "dims", ()))
    ]
    pass_on(map(Doubt, doubts))
    require_factorisable(sum(column[0].size for column in columns.values()))
    entries, causes, terms, rows = [], [], [], []
    for number, (name, column) in enumerate(columns.items()):
        shape, (mean, u, standard) = column.shape[1:], _standardised(column)
        axes = labelled[name][-len(shape) :] if shape else ()
        entries.append(Entry(mean, name, shape, unit=units[name], axes=axes))
        causes.append(Cause((), np.array(np.inf), law_of(Drawn), shape, evaluation="A", name=name))
        terms.append(Term(Effect(u, shape), number, number))
        rows.append(standard.reshape(len(column), -1).T)
    draws, members = namespace(*rows).concatenate(rows), tuple(range(len(causes)))
    blocks = [CorrelationBlock(correlation_of(draws @ draws.T), members, elementwise=False)]
    table = DrawTable(draws, members, run=random_numbers())
    joint = Joint(
        tuple(entries), tuple(causes), tuple(terms), tuple(blocks[: len(draws) - 1]), (table,)
    )
    return with_doubts(joint, doubts, issued=True)


def _axes(given: Any) -> Axes:
    """Those of the array that `_draws_first` gives."""
    return tuple(axis for axis in axes_of(given) if not (axis and axis.dimension in _OF_DRAWS))


def _draws_first(given: Any) -> Any:
    along = [dim for dim in _OF_DRAWS if dim in getattr(given, "dims", ())]
    if not along:
        return given
    values = given.transpose(*along, ...).values
    return values.reshape(-1, *values.shape[len(along) :])


def _standardised(column: Array) -> tuple[Array, Array, Array]:
    xp, first = namespace(column), constant(column[0])
    shift = (column - first).mean(axis=0)
    u = norm(column - first - shift) / (len(column) - 1) ** 0.5
    return xp.asarray(first + shift), xp.asarray(u), (column - first - shift) / nonzero(u)
