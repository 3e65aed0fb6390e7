"""Inputs that are known by joint draws, as from Markov chain Monte Carlo."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._arrays import Array, constant, namespace, nonzero, norm
from autounc._errors import InputError
from autounc._inputs.distributions import Normal
from autounc._joint.correlation.blocks import require_factorisable
from autounc._joint.identity import random_numbers
from autounc._joint.joint import CorrelationBlock, DrawTable, Entry, Joint, Term
from autounc._joint.laws import Shaped, law_of
from autounc._joint.propagation.components import correlation_of
from autounc._joint.sources import Cause, Effect
from autounc._stated.labels import Axes, axes_of, matched
from autounc._stated.parameters import finite

# The dimensions along which a posterior in xarray has its draws.
_OF_DRAWS = ("chain", "draw", "sample")


class Drawn(Shaped):
    """A cause whose shape lies in a table. Methods that do not draw take it as normal."""

    _name = "from samples"
    _normal = True
    _pdf = staticmethod(law_of(Normal).pdf)
    _cdf = staticmethod(law_of(Normal).cdf)
    _quantile = staticmethod(law_of(Normal).quantile)


def joint_of_draws(samples: Mapping[str, Any], units: Mapping[str, str | None]) -> Joint:
    """The first axis of each array runs over the draws."""
    columns = {name: finite(name, _draws_first(given)) for name, given in samples.items()}
    labelled = {name: _axes(given) for name, given in samples.items()}
    for name, move in matched(labelled, broadcast=False, paired=False).items():
        columns[name] = move.applied(columns[name])
    counts = {name: len(column) if column.ndim else 1 for name, column in columns.items()}
    if len(set(counts.values())) != 1 or min(counts.values()) < 2:
        raise InputError(
            f"from_samples needs the same number of draws, 2 or more, along the first axis of each "
            f"array, but has {counts}. Join several chains first: x.reshape(-1, *x.shape[2:])."
        )
    require_factorisable(sum(column[0].size for column in columns.values()))
    entries, causes, terms, rows = [], [], [], []
    for number, (name, column) in enumerate(columns.items()):
        shape, (mean, u, standard) = column.shape[1:], _standardised(column)
        entries.append(Entry(mean, name, shape, unit=units[name]))
        causes.append(Cause((), np.array(np.inf), law_of(Drawn), shape, evaluation="A", name=name))
        terms.append(Term(Effect(u, shape), number, number))
        rows.append(standard.reshape(len(column), -1).T)
    draws, members = namespace(*rows).concatenate(rows), tuple(range(len(causes)))
    blocks = [CorrelationBlock(correlation_of(draws @ draws.T), members, elementwise=False)]
    table = DrawTable(draws, members, run=random_numbers())
    return Joint(
        tuple(entries), tuple(causes), tuple(terms), tuple(blocks[: len(draws) - 1]), (table,)
    )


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
