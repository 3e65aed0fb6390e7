"""The terms of a joint as one sparse matrix, from the causes' elements to the inputs'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array, namespace
from autounc._inputs.joint import Joint, offsets
from autounc._inputs.sparse_loading import SparseLoading, stored


class Loadings(NamedTuple):
    """A cause's element in `columns` moves an input's in `rows` by u. A pair may come twice."""

    rows: np.ndarray
    columns: np.ndarray
    u: Array


def loadings(joint: Joint, entries: Sequence[int]) -> Loadings:
    """For some uncertain inputs, whose flat elements are counted in the order given."""
    rows, columns, widths = [], [], []
    starts = offsets([joint.entries[number].size for number in entries])
    for number, start in zip(entries, starts, strict=False):
        entry = joint.entries[number]
        for term in joint.terms_by_entry[number]:
            effect = term.effect
            own = np.arange(start + effect.imaginary, start + entry.size, 1 + entry.is_complex)
            drawn = np.arange(*joint.cause_offsets[term.cause : term.cause + 2])
            if isinstance(effect.u, SparseLoading):
                drawn = drawn[np.asarray(effect.u.picks)]
            shape = (*entry.shape, drawn.shape[-1]) if effect.dense else entry.shape
            rows.append(own.repeat(shape[-1]) if effect.dense else own)
            columns.append(_spread(drawn if effect.dense else drawn.reshape(effect.draw), shape))
            widths.append(_spread(stored(effect.u), shape))
    return Loadings(
        np.concatenate(rows), np.concatenate(columns), namespace(*widths).concatenate(widths)
    )


def _spread(array: Array, shape: tuple[int, ...]) -> Array:
    whole = array if array.shape == shape else namespace(array).broadcast_to(array, shape)
    return whole.reshape(-1)
