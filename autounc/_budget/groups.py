"""Named groups of sources: what each gives an output, with the covariances within it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from autounc._arguments import Kind
from autounc._arrays import Array, norm
from autounc._budget.rows import OutputSummary, Row
from autounc._errors import InputError, listing
from autounc._first_order.result import FlatFirstOrder, masked_term, named_masks
from autounc._joint.joint import Joint, Term
from autounc._joint.propagation.components import Components, combine, effect_components

# What a quoted result calls the sources that are in no group.
_BY_KIND = {"stat": "random", "syst": "systematic"}
# As a share of u: parts that miss it by no more than this give it to two digits.
_IN_QUADRATURE = 0.005


def components_of(joint: Joint, terms: Sequence[Term], rows: Sequence[Array]) -> Array:
    """c·u for some terms of one cause, whose effects add linearly."""
    return sum(effect_components(joint.entries[t.entry], t.effect, rows[t.entry]) for t in terms)


def combined(result: FlatFirstOrder, terms: Sequence[Term]) -> Components:
    """What some terms give each output together."""
    joint = result.joint
    matrix = np.zeros((joint.cause_offsets[-1], result.outputs.size))
    for term in terms:
        matrix[joint.rows_of([term.cause])] += components_of(joint, [term], result.uncertain_rows)
    return combine(joint, matrix)


class Groups:
    """The terms of each group, and the `rest`. A kind takes only what no other name has taken."""

    def __init__(self, result: FlatFirstOrder, named: Mapping[str, Sequence[str]]) -> None:
        self._result, joint = result, result.joint
        # For each group and term, 1 at the elements of the input that the group has.
        masks: dict[str, dict[Term, Array]] = {}
        free: dict[Term, Array] = dict.fromkeys(joint.terms, np.ones(()))
        for group, names in named.items():
            masks[group] = named_masks(joint, [x for x in names if x not in get_args(Kind)])
            for term, mask in masks[group].items():
                if np.any(mask > free[term]):
                    raise InputError(
                        f"{joint.cause_name(term.cause)!r} is in the groups "
                        f"{listing(x for x in masks if term in masks[x])}, and would count twice. "
                        'Keep it in one. "input.label" names one source of an input.'
                    )
                free[term] = free[term] - mask
        for group, names in named.items():
            for term in (x for x in joint.terms if joint.causes[x.cause].kind in names):
                masks[group][term] = masks[group].get(term, 0.0) + free[term]
                free[term] = np.zeros(())
        self._terms = {group: _terms(own) for group, own in masks.items()}
        self._spreads = {group: combined(result, terms) for group, terms in self._terms.items()}
        self.rest = dataclasses.replace(joint, terms=_terms(free)) if named else joint
        self.inputs = {joint.entries[t.entry].name for x in self._terms.values() for t in x}

    def rows(self, place: int) -> list[Row]:
        joint, rows = self._result.joint, []
        for group, spread in self._spreads.items():
            terms = self._terms[group]
            inputs = tuple(dict.fromkeys(joint.entries[term.entry].name for term in terms))
            kinds = {joint.causes[term.cause].kind for term in terms}
            rows.append(
                Row(
                    self._result.outputs.name_at(place),
                    group,
                    "subtotal",
                    0.0,
                    inputs=inputs,
                    arrays=inputs,
                    kind=kinds.pop() if len(kinds) == 1 else None,
                    dof=float(spread.dof[place]),
                    contribution=float(spread.u[place]),
                )
            )
        return rows

    def quoted(self, summaries: Sequence[OutputSummary]) -> list[OutputSummary]:
        """With the parts of each u: what is in no group by its kind, and then the groups."""
        parts, causes = {}, self.rest.causes
        for name, kind in _BY_KIND.items():
            terms = [term for term in self.rest.terms if causes[term.cause].kind == kind]
            parts[f"other {name}" if name in self._terms else name] = combined(
                self._result, terms
            ).u
        parts |= {group: spread.u for group, spread in self._spreads.items()}
        parts = dict(sorted(parts.items(), key=lambda part: part[0] != "stat"))
        split = []
        for place, summary in enumerate(summaries):
            least = 1e-9 * summary.u  # What rounding leaves of effects that cancel.
            own = {name: float(u[place]) for name, u in parts.items() if u[place] > least}
            total = float(norm(np.array([0.0, *own.values()])))
            if math.isfinite(summary.u) and abs(total - summary.u) > _IN_QUADRATURE * summary.u:
                raise InputError(
                    f'quote="groups" would misstate {summary.name}: its parts {listing(own)} give '
                    f"{total:.3g} in quadrature, but u is {summary.u:.3g}. Correlation between "
                    "groups does that, as do higher-order terms. Put correlated sources in one "
                    'group, or quote the total and show the parts with layout="matrix".'
                )
            split.append(dataclasses.replace(summary, parts=tuple(own.items())))
        return split


def _terms(masks: Mapping[Term, Array]) -> tuple[Term, ...]:
    return tuple(masked_term(term, mask) for term, mask in masks.items() if np.any(mask))
