"""What each source contributes at every point of a sweep."""

import collections
from typing import NamedTuple

import numpy as np

from autounc._budget.rows import Row
from autounc._first_order.sweep.result import FlatSweep, pieces
from autounc._joint.joint import Joint, Term
from autounc._joint.propagation.pointwise import combine_points


class SourceCurve(NamedTuple):
    # It names the source, and has none of its numbers.
    row: Row
    # |c|·u at each point, in the unit of the output.
    contribution: np.ndarray


def source_curves(result: FlatSweep, place: int) -> list[SourceCurve]:
    """As in a budget, the effects of one cause add linearly, and an earlier result is one row."""
    joint = result.joint
    rows = [None if piece is None else piece[..., place : place + 1] for piece in result.rows]
    groups: dict[tuple[str, int], list[int]] = collections.defaultdict(list)
    for number, term in enumerate(joint.terms):
        is_earlier = all(t.effect.carried for t in joint.terms_by_cause[term.cause])
        is_own = joint.causes[term.cause].shared or not is_earlier
        groups[("cause", term.cause) if is_own else ("entry", term.entry)].append(number)
    sources = [[joint.terms[number] for number in numbers] for numbers in groups.values()]
    named = _rows(joint, sources, result.outputs.name_at(place))
    with np.errstate(invalid="ignore"):
        found = pieces(joint, rows, result.whole)
        return [
            SourceCurve(
                row, combine_points(joint, [found[n] for n in x], result.points, 1).u[..., 0]
            )
            for row, x in zip(named, groups.values(), strict=True)
        ]


def _rows(joint: Joint, sources: list[list[Term]], output: str) -> list[Row]:
    def side(term: Term) -> str:
        entry = joint.entries[term.entry]
        return entry.name + (".imag" if term.effect.imaginary else ".real") * entry.is_complex

    owners = [{side(term) for term in terms} for terms in sources]
    counts = collections.Counter(name for names in owners for name in names)
    seen: collections.Counter[str] = collections.Counter()
    rows = []
    for terms, names in zip(sources, owners, strict=True):
        term, entries = terms[0], {x.entry for x in terms}
        name = side(term) if len(names) == 1 else joint.entries[term.entry].name
        seen[name] += 1
        if len(entries) > 1 or joint.causes[term.cause].shared:
            shared = joint.cause_name(term.cause)
            rows.append(Row(output, shared, "shared", 0.0, source=shared))
            continue
        unnamed = "earlier result" if term.effect.carried else f"source {seen[name]}"
        source = (term.effect.label or unnamed) if counts[side(term)] > 1 else None
        whole = f"{name}.{source}" if source else name
        rows.append(Row(output, whole, "source", 0.0, inputs=(name,), source=source))
    return rows
