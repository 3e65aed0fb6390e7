"""Joining the tables of draws of earlier Monte Carlo results that are inputs of one model.

Tables of one run have the same trials, and lie side by side. Tables of different runs that share
a cause must agree on its draws, or the outputs that depend on it would lose their correlation.

A *remainder* is the part of a result's outputs that is not linear in its causes. An *absorbed*
cause had too many elements for its draws to be kept.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence

import jax
import numpy as np

from autounc._arrays import Array, is_traced, namespace, nonzero
from autounc._doubts import Doubt, pass_on
from autounc._errors import listing
from autounc._joint.correlation.blocks import Link
from autounc._joint.correlation.operators import matrix_root
from autounc._joint.identity import DESCRIPTION, OWN
from autounc._joint.joint import DrawTable, Joint, offsets, rows_of_pieces
from autounc._joint.sources import Cause
from autounc._limits import SAMPLES_KEPT

# A remainder with less than this share of the variance moves u by under 1 %, whatever its partner.
NEGLIGIBLE_REMAINDER = 0.01
_ONE_MODEL = "Run the stages as one model, or return all that you need from one run."


def sub_table(
    joint: Joint, table: DrawTable, numbers: Mapping[int, int], causes: Sequence[Cause]
) -> DrawTable | None:
    """What a table says of some of its causes, under their numbers among the new `causes`."""
    kept = [cause for cause in table.causes if cause in numbers]
    if not kept:
        return None
    whole = len(kept) == len(table.causes)
    draws = table.draws if whole else _rows(joint.causes, table, kept)
    table = dataclasses.replace(table, draws=draws, causes=tuple(numbers[c] for c in kept))
    before = [joint.causes[cause] for cause in kept]
    after = [causes[cause] for cause in table.causes]
    unchanged = all(a.size == b.size for a, b in zip(before, after, strict=True))
    return table if unchanged else _expanded(table, before, after)


def _expanded(table: DrawTable, before: Sequence[Cause], after: Sequence[Cause]) -> DrawTable:
    """Expand causes that a basis had compressed, with draws that project onto the old ones."""
    count = min(table.draws.shape[1], SAMPLES_KEPT // sum(cause.size for cause in after))
    starts, pieces = offsets([cause.size for cause in before]), []
    for place, (old, new) in enumerate(zip(before, after, strict=True)):
        rows = table.draws[starts[place] : starts[place + 1], :count]
        if old.size != new.size:
            basis: Array = old.basis
            seed = [place, 0 if is_traced(table.run) else int(table.run)]
            free = np.random.default_rng(seed).normal(size=(new.size, count))
            rows = free + basis @ (rows - basis.T @ free)
        pieces.append(rows)
    # A table that was cut short no longer has the trials of its run.
    run = table.run + (count if count < table.draws.shape[1] else 0)
    return dataclasses.replace(table, draws=namespace(*pieces).concatenate(pieces), run=run)


def _rows(causes: Sequence[Cause], table: DrawTable, wanted: Sequence[int]) -> Array:
    starts = offsets([causes[cause].size for cause in table.causes])
    return table.draws[rows_of_pieces(starts, map(table.causes.index, wanted))]


def whitened(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The nearest rows that have mean 0 and exactly the target covariance."""
    if not len(rows):
        return rows
    rows = rows - rows.mean(axis=1, keepdims=True)
    rows = rows / nonzero(rows.std(axis=1, keepdims=True))
    covariance = rows @ rows.T / (rows.shape[1] - 1)
    inverse_root = np.linalg.pinv(matrix_root(covariance), 1e-7, hermitian=True)
    return matrix_root(target) @ inverse_root @ rows


def regressed(rows: np.ndarray, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares slopes of some rows on others, (others, rows); and what is left."""
    rows, on = (x - x.mean(axis=1, keepdims=True) for x in (rows, on))
    size = nonzero(on.std(axis=1, keepdims=True))
    on = on / size
    slopes = np.linalg.pinv(on @ on.T, 1e-12, hermitian=True) @ (on @ rows.T)
    return slopes / size, rows - slopes.T @ on


class TableJoiner:
    """Gives the joined `tables`, the `links` between their remainders, and any `warnings`."""

    def __init__(self, causes: Sequence[Cause], tables: Sequence[DrawTable]) -> None:
        self._causes = causes
        self.tables: list[DrawTable] = []
        self.links: list[Link] = []
        self.warnings: list[str] = []
        if is_traced(tables):
            self.tables = list({table.causes: table for table in tables}.values())
            self._look_for_absorbed()
            return
        runs: dict[float, DrawTable] = {}
        for table in tables:
            known = runs.setdefault(float(table.run), table)
            runs[float(table.run)] = self._beside(known, table)
        # The table that is furthest from linear comes first, and so supplies a common cause.
        for table in sorted(runs.values(), key=lambda table: -float(table.remainder_share)):
            self._add(table)
        originals = {table.causes for table in tables}
        for table in self.tables:
            if table.causes not in originals:
                self._correlate_remainders(table)
        self._look_for_absorbed()

    def _beside(self, first: DrawTable, second: DrawTable, order: Array = None) -> DrawTable:
        """One table, in which each trial of the first has the second's at the place in `order`."""
        new = [cause for cause in second.causes if cause not in first.causes]
        if not new:
            return first
        rows = _rows(self._causes, second, new)
        return dataclasses.replace(
            first,
            draws=np.concatenate([first.draws, rows if order is None else rows[:, order]]),
            causes=(*first.causes, *new),
            absorbed=np.union1d(first.absorbed, second.absorbed),
            remainder_share=np.maximum(first.remainder_share, second.remainder_share),
            inherited=np.maximum(first.inherited, second.inherited)
            + max(0.0, 1 / second.draws.shape[1] - 1 / first.draws.shape[1]),
        )

    def _add(self, table: DrawTable) -> None:
        for place, known in enumerate(self.tables):
            common = [cause for cause in table.causes if cause in known.causes]
            if len(common) == len(table.causes):
                return
            if len(common) == len(known.causes):
                merged = table
            elif sum(self._causes[cause].size for cause in common) == 1:
                merged = self._beside(known, table, self._by_rank(known, table, common))
            else:
                continue
            del self.tables[place]
            return self._add(merged)
        earlier = {cause for known in self.tables for cause in known.causes}
        if table.remainder_share > NEGLIGIBLE_REMAINDER and earlier.intersection(table.causes):
            names = dict.fromkeys(map(self._name, sorted(earlier.intersection(table.causes))))
            self.warnings.append(
                f"Two Monte Carlo results have {listing(names, 6)} "
                "in common, but not their trials. Only what is linear in those carries over, so "
                f"their correlation and the shape of one of them are approximate. {_ONE_MODEL}"
            )
        self.tables.append(table)

    def _by_rank(self, first: DrawTable, second: DrawTable, common: list[int]) -> np.ndarray:
        """For each trial of the first table, the second's of equal rank in the common cause."""
        first_order = np.argsort(_rows(self._causes, first, common)[0])
        second_order = np.argsort(_rows(self._causes, second, common)[0])
        ratio = len(second_order) / len(first_order)
        ranks = ((np.arange(len(first_order)) + 0.5) * ratio).astype(int)
        if any(not self._causes[c].is_remainder for c in second.causes if c not in common):
            # With one seed, two runs' other causes may have the same draws. A neighbour's differ.
            ranks = np.minimum(ranks ^ 1, len(second_order) - 1)
        order = np.empty(len(first_order), int)
        order[first_order] = second_order[ranks]
        return order

    def _correlate_remainders(self, table: DrawTable) -> None:
        remainders = [cause for cause in table.causes if self._causes[cause].is_remainder]
        if len(remainders) < 2:
            return
        others = _rows(self._causes, table, [c for c in table.causes if c not in remainders])
        _, rest = regressed(_rows(self._causes, table, remainders), others)
        sizes = [self._causes[cause].size for cause in remainders]
        pieces = np.split(rest, offsets(sizes)[1:-1])
        rest = np.concatenate([whitened(piece, np.eye(len(piece))) for piece in pieces])
        matrix = rest @ rest.T / (rest.shape[1] - 1)
        np.fill_diagonal(matrix, 1.0)
        elements = [element for size in sizes for element in range(size)]
        self.links.append(Link(np.repeat(remainders, sizes).tolist(), elements, matrix))

    def _look_for_absorbed(self) -> None:
        """Where only traced numbers can tell, the compiled code warns when it runs."""
        tables = [table for table in self.tables if table.absorbed.size]
        tabled = {cause for table in tables for cause in table.causes}
        met: list[tuple[set[int], Array]] = [
            ({number}, (table.absorbed == cause.identity[OWN]).any())
            for table in tables
            for number, cause in enumerate(self._causes)
            if cause.identity is not None and number not in tabled
        ]
        for a, b in itertools.combinations(tables, 2):
            is_common = namespace(a.absorbed, b.absorbed).isin(a.absorbed, b.absorbed).any()
            met.append((set(), is_common & (a.run != b.run)))
        causes, flags = [numbers for numbers, _ in met], [flag for _, flag in met]
        names = [self._name(n) for n in range(len(self._causes))] if met else []

        def doubts(flags: Sequence[Array]) -> list[Doubt]:
            again = {n for numbers, x in zip(causes, flags, strict=True) if x for n in numbers}
            return [lost_correlation(names[n] for n in sorted(again))] if any(flags) else []

        if is_traced(flags):
            jax.debug.callback(lambda flags: pass_on(doubts(flags)), flags)
        else:
            self.warnings += doubts(flags)

    def _name(self, number: int) -> str:
        return self._causes[number].shared or self._causes[number].name or "an earlier result"


def lost_correlation(names: Iterable[str]) -> Doubt:
    return Doubt(
        f"An earlier Monte Carlo stage drew {listing(dict.fromkeys(names), 6) or 'an input'}, "
        "which has too many elements to be followed through its trials. Its second use here "
        f"counts as independent, so u may be wrong. {_ONE_MODEL}"
    )


def has_true_slopes(remainder: Cause) -> bool:
    """Whether `without_noise` has been applied. A spare part of the identity records that."""
    return bool(remainder.identity is not None and remainder.identity[DESCRIPTION])


def noise_in_slopes(causes: Sequence[Cause], table: DrawTable, remainder: int) -> dict[int, Array]:
    """The regression of a remainder's draws on each other cause: (its elements, the remainder's).

    A run's slopes are adjusted to give the u of its own trials, and its remainder makes up for
    that. Against any other use of those causes, the adjustment would be left over as noise.
    """
    plain = [n for n in table.causes if not causes[n].is_remainder]
    slopes = regressed(_rows(causes, table, [remainder]), _rows(causes, table, plain))[0]
    pieces = np.split(slopes, offsets([causes[n].size for n in plain])[1:-1])
    return dict(zip(plain, pieces, strict=True))


def without_noise(
    causes: Sequence[Cause], table: DrawTable, remainder: int, noise: Mapping[int, Array]
) -> DrawTable:
    starts, draws = offsets([causes[n].size for n in table.causes]), table.draws.copy()
    rows = rows_of_pieces(starts, [table.causes.index(remainder)])
    draws[rows] -= sum(x.T @ _rows(causes, table, [n]) for n, x in noise.items())
    return dataclasses.replace(table, draws=draws)
