"""Correlation coefficients of the inputs and of the outputs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.notes import listed
from autounc._budget.output_budgets import LONGEST_LISTED
from autounc._errors import InputError
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import correlation_of, input_components
from autounc._page.blocks import Block, Code, Column, Line, Math, Paragraph, Table, TableRow, say
from autounc._report.review import Review
from autounc._results.flat import Method

MOST_IN_A_MATRIX = 12
_MOST_ELEMENTS = 2000
_MOST_PAIRS = 60


def output_correlations(review: Review) -> dict[Method, np.ndarray]:
    """By method, for the methods that have them."""
    found = {}
    for result in (review.first, review.sampled) if len(review.places) > 1 else ():
        try:
            with np.errstate(all="ignore"):
                found[result.method] = np.asarray(result.correlation)
        except InputError:  # Too many outputs for their covariance to be kept.
            continue
    return found


def correlation_blocks(review: Review, formatter: Formatter) -> list[Block]:
    joint = review.first.joint
    blocks = _of_inputs(joint, formatter)
    if along := [joint.cause_name(x) for x in joint.along if joint.causes[x].size > LONGEST_LISTED]:
        sources = listed([(formatter.source(name),) for name in along])
        blocks.append(Paragraph(say("The elements of {} are correlated with each other.", sources)))
    matrices = output_correlations(review)
    if review.sets_few_dof_aside and Method.MONTE_CARLO in matrices and not review.replacements:
        del matrices[Method.MONTE_CARLO]  # Student's t gave its sources more weight in those.
    symbols = [formatter.output(name) for name in review.first.names]
    if matrices and len(symbols) > MOST_IN_A_MATRIX:
        text = "The correlations of so many outputs are in {}."
        return [*blocks, Paragraph(say(text, Code("report.linear.correlation")))]
    if matrices:
        blocks.append(
            _matrix(
                ("Correlation coefficients of the outputs.",),
                symbols,
                {method.heading: r for method, r in matrices.items()},
            )
        )
    return blocks


def _of_inputs(joint: Joint, formatter: Formatter) -> list[Block]:
    """The inputs whose correlation the budget's shared rows do not already explain."""
    linked = joint.linked - {x for x in joint.along if joint.causes[x].size > LONGEST_LISTED}
    tied = sorted({t.entry for t in joint.terms if t.cause in linked or t.effect.carried})
    size = sum(joint.entries[number].size for number in tied)
    pointer = Paragraph(say("The inputs’ correlations are in {}.", Code("inputs.correlation")))
    if size < 2:
        return []
    if size > _MOST_ELEMENTS or size * joint.cause_offsets[-1] > _MOST_ELEMENTS**2:
        return [pointer]
    r = correlation_of(input_components(joint, tied).scaled_covariance)
    names = [name for number in tied for name in joint.entries[number].names]
    pairs = np.argwhere(abs(np.triu(r, 1)) > 1e-12)
    kept = np.unique(pairs)
    caption = ("Correlation coefficients of the inputs.",)
    if len(kept) > MOST_IN_A_MATRIX and len(pairs) <= _MOST_PAIRS:
        places = _places([r])
        cells = [
            (formatter.input(names[i]), formatter.input(names[j]), words.fixed(r[i, j], places))
            for i, j in pairs
        ]
        columns = [
            Column((("Input",),)),
            Column((("Input",),)),
            Column(((words.letter("r"),),), "right"),
        ]
        return [Table(caption, columns, [TableRow([(x,) for x in row]) for row in cells])]
    if len(kept) > MOST_IN_A_MATRIX:
        return [pointer]
    symbols = [formatter.input(names[n]) for n in kept]
    return [_matrix(caption, symbols, {"": r[np.ix_(kept, kept)]})] if len(kept) else []


def _matrix(caption: Line, symbols: Sequence[Math], matrices: Mapping[str, np.ndarray]) -> Table:
    """One matrix under another, with the name of its method if it has one."""
    places, rows = _places(list(matrices.values())), list[TableRow]()
    labelled = any(matrices)
    for method, r in matrices.items():
        for n, symbol in enumerate(symbols):
            lead: list[Line] = [(method,) if n == 0 else ()] * labelled
            cells: list[Line] = [*lead, (symbol,), *((words.fixed(x, places),) for x in r[n])]
            rows.append(TableRow(cells, above="space" if rows and n == 0 else None))
    columns = [Column((("Method",),))] * labelled + [Column(((),))]
    return Table(caption, columns + [Column(((symbol,),), "right") for symbol in symbols], rows)


def _places(matrices: Sequence[np.ndarray]) -> int:
    """Three, or as many as keep an r near ±1 from reading as ±1."""
    gaps = 1 - abs(np.concatenate([r.ravel() for r in matrices]))
    least = gaps[gaps > 1e-8].min(initial=1.0)
    return max(3, math.ceil(-math.log10(least)))
