"""A pytree of inputs under one name. Each leaf is an input of its own, named by its path."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax


class Tree(NamedTuple):
    """How to put one of the model's parameters together from its leaves."""

    name: str
    structure: Any
    # For each leaf: the name of its input, or a tuple that holds it if it is not a number.
    leaves: tuple[str | tuple[Any], ...]

    @property
    def names(self) -> list[str]:
        return [leaf for leaf in self.leaves if isinstance(leaf, str)]

    def build(self, values: Mapping[str, Any]) -> Any:
        leaves = [values[leaf] if isinstance(leaf, str) else leaf[0] for leaf in self.leaves]
        return jax.tree.unflatten(self.structure, leaves)
