"""Limits on memory. Each is checked before the memory is taken, and its error names a cure."""

import numpy as np

from autounc._errors import InputError

DENSE_ELEMENTS = 200_000_000
"""The largest dense matrix that is formed: 1.6 GB, or about 14,000 by 14,000."""

HELD_COEFFICIENTS = DENSE_ELEMENTS // 4
"""The most numbers in what is kept and often copied: a sparse or pickled Jacobian, or an effect."""

SAVED_COEFFICIENTS = DENSE_ELEMENTS // 16
"""A result is saved without a Jacobian that has more numbers than this."""

CORRELATED_ELEMENTS = 5_000
"""The most elements that one correlation matrix may join, since it has to be factorised."""

SAMPLES_KEPT = 25_000_000
"""Monte Carlo keeps its samples by default up to this many trials times outputs."""

SAMPLES_ON_REQUEST = 250_000_000
"""The same with `keep_samples=True`."""

OUTPUTS_WITH_HISTOGRAMS = 10_000
"""More outputs than this get no histograms, and so no intervals unless samples are kept."""

MOST_TRIALS = 10**11
"""Hours of work on one machine; a larger number is more likely a slip."""

WORKING_ELEMENTS = 2**22
"""The size of the pieces in which long jobs are done."""

TOO_MANY_OUTPUTS = "Use .u, or first select fewer outputs, as in result[:100]."

_PIECE_WORK = 2**18


def power_of_two_below(number: int) -> int:
    return 1 << max(0, number.bit_length() - 1)


def points_at_once(width: int) -> int:
    """How many vectors of this length are handled together."""
    return max(1, WORKING_ELEMENTS // 4 // width)


def equal_blocks(count: int, size: int) -> list[np.ndarray]:
    """Indices in blocks of one size, so that one compilation serves. The last index is repeated."""
    return [np.minimum(np.arange(n, n + size), count - 1) for n in range(0, count, size)]


def short_slices(count: int, work: int) -> list[slice]:
    """A long axis in pieces that stay in the processor's cache, given the work for each element.

    BLAS also keeps so small a product to one thread, where its others would go on spinning.
    """
    size = max(256, _PIECE_WORK // work)
    return [slice(start, min(count, start + size)) for start in range(0, count, size)]


def require_dense(rows: int, columns: int, what: str, cure: str, most: int | None = None) -> None:
    if rows * columns > (most := most or DENSE_ELEMENTS):
        raise InputError(
            f"{what} would be {rows:,} by {columns:,} ({8e-9 * rows * columns:,.1f} GB), past the "
            f"limit of {most:,} elements for a dense matrix. {cure}"
        )
