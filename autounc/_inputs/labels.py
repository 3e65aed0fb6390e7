"""Matching pandas objects by their labels. pandas itself is never imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._errors import warn


def index_of(given: object) -> Any:
    """The index of a Series or DataFrame, or else None."""
    return getattr(given, "index", None) if hasattr(given, "iloc") else None


def is_reordering(first: Any, second: Any) -> bool:
    """Whether two indices have the same labels, each once, in different orders."""
    if len(first) != len(second) or first.equals(second):
        return False
    return first.is_unique and second.is_unique and bool(first.isin(second).all())


def label_orders(indices: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each index that needs it, the positions that put it in the order of the first."""
    labelled = [(name, index) for name, index in indices.items() if index is not None]
    orders = {}
    for name, index in labelled[1:]:
        leader, first = labelled[0]
        if is_reordering(first, index):
            orders[name] = index.get_indexer(first)
        elif len(first) == len(index) and not first.equals(index):
            warn(
                f"The labels of {leader} and {name} do not match, so their elements are paired by "
                "position. Give them one index, or pass .to_numpy() if position is meant."
            )
    return orders
