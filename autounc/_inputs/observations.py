"""Type A evaluation (JCGM 100 4.2; JCGM 101 6.4.9; JCGM 102 5.3.2)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, TypeAlias, Unpack

from autounc._arguments import (
    Numbers,
)
from autounc._arrays import Array, constant, is_traced, namespace, nonzero, norm
from autounc._errors import InputError, require_choice, warn
from autounc._inputs.blocks import require_factorisable
from autounc._inputs.components import correlation_of
from autounc._inputs.distributions import StudentT
from autounc._inputs.distributions.distribution import Keywords
from autounc._inputs.inputs import Inputs, as_one_sample, units_by_name, wrap
from autounc._inputs.joint import offsets
from autounc._inputs.parameters import finite

Readings: TypeAlias = Numbers | Iterable[Numbers] | Mapping[str, Numbers]


def observations(
    readings: Readings,
    *,
    units: Mapping[str, str] | None = None,
    convention: Literal["gum", "jcgm102"] = "gum",
    **keywords: Unpack[Keywords],
) -> Any:
    """The mean of repeated readings, with u = s/√n and n − 1 degrees of freedom.

    Args:
        readings: A sequence gives one input; if its items are arrays, so is the input. A mapping or
            DataFrame of simultaneous columns gives correlated `Inputs`.
        units: The units of the columns, by name.
        convention: Monte Carlo draws a multivariate t. With "gum" it has n − 1 degrees of freedom,
            so that every linear combination gets the GUM's interval. With "jcgm102" it has n − N
            for N columns, and a scale that is wider to match.
        **keywords: Those of every distribution but `dof` and `reliability`; see `Normal`.

    Returns:
        One `Quantity` for a sequence, and `Inputs` for columns.

    >>> import autounc as au
    >>> x = au.observations([9.8, 10.1, 10.0, 10.3, 9.8])
    >>> print(f"{x.value:.3f} {x.u:.3f} {x.dof:.0f}")
    10.000 0.095 4
    """
    require_choice("convention", convention, ("gum", "jcgm102"))
    if given := {"dof", "reliability"} & set(keywords):
        raise InputError(f"{given.pop()}= is not for observations, whose number fixes their dof.")
    table_like: Any = readings
    named = isinstance(readings, Mapping) or hasattr(readings, "columns")
    if named and not all(isinstance(name, str) for name in table_like):
        raise InputError(f"The columns {list(table_like)} must have the inputs' names.")
    columns = {n: _column(n, table_like[n]) for n in table_like} if named else {}
    columns = columns if named else {"readings": _column("readings", readings)}
    count = _common_length(columns)
    xp = namespace(*columns.values())
    table = xp.concatenate([column.reshape(count, -1) for column in columns.values()], axis=1)
    size = table.shape[1]
    require_factorisable(size)
    dof = count - (1 if convention == "gum" else size)
    if dof < 1:
        raise InputError(
            f'convention="jcgm102" needs more readings ({count}) than quantities ({size}). Take '
            'more, or use convention="gum".'
        )
    if size > 1 and keywords.get("shared"):
        raise InputError("shared= would replace the correlation that the readings show. Omit it.")

    # Subtracting a reading first keeps the scatter of large, nearly equal readings exact.
    first = constant(table[0])
    shift = (table - first).mean(axis=0)
    residuals = table - first - shift
    spread = norm(residuals)
    mean, u = first + shift, spread / (count * dof) ** 0.5
    scaled = residuals / nonzero(spread)

    unit_of = units_by_name(units, columns)
    starts = offsets([column[0].size for column in columns.values()])
    quantities = {}
    for (name, column), start, stop in zip(columns.items(), starts, starts[1:], strict=False):
        _warn_if_identical(name, u[start:stop])
        stated: Any = {"kind": "random", "evaluation": "A", **keywords}
        stated["unit"] = unit_of[name] or stated.get("unit")
        shape = column.shape[1:]
        estimate, scale = mean[start:stop].reshape(shape), u[start:stop].reshape(shape)
        quantities[name] = StudentT(estimate, scale, dof, **stated)
    inputs = Inputs(quantities)
    if size > 1:
        inputs = wrap(as_one_sample(inputs._joint, correlation_of(scaled.T @ scaled)))
    return inputs if named else inputs["readings"]


def _column(name: str, given: Any) -> Array:
    column = finite(name, list(given) if isinstance(given, Iterator) else given)
    if column.ndim == 0 or len(column) < 2 or column.size == 0:
        raise InputError(
            f"{name} has {min(column.size, 1)} reading, but a standard deviation needs at least "
            "2. For a single reading, state its uncertainty: Normal(value, u)."
        )
    return column


def _common_length(columns: Mapping[str, Array]) -> int:
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) != 1:
        raise InputError(
            f"Simultaneous readings need columns of one length, but these have {lengths}. If they "
            "were not taken together, call observations for each column."
        )
    return next(iter(lengths.values()))


def _warn_if_identical(name: str, u: Array) -> None:
    if not is_traced(u) and not u.all():
        subject = "The readings" if name == "readings" else f"The readings of {name!r}"
        warn(
            f"{subject} are all the same, so their uncertainty comes out as 0. The display hides "
            "their scatter: add resolution(step)."
        )
