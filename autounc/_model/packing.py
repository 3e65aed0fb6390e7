"""Many small arrays as one argument of compiled code.

XLA fuses arithmetic on separate arguments into one loop with as many operands. The time and memory
that LLVM needs for that loop grow far faster than their number, while slices of an array are cheap.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array, namespace, pytree, static

# An array for each of some inputs, by number: flat values, moves, or rows of the Jacobian T.
Rows = dict[int, Array]

# Up to this many inputs compile quickly as they are, and run fastest so.
FEW_INPUTS = 24
# An input with more elements than this is worth an argument of its own.
SMALL_INPUT = 16


@pytree
class Packed:
    """Numbered arrays. If many are small, those are joined along their last axis."""

    joined: Array | None
    apart: dict[int, Array]
    numbers: tuple[int, ...] = static(default=())
    sizes: tuple[int, ...] = static(default=())

    @classmethod
    def of(cls, arrays: Mapping[int, Array]) -> "Packed":
        small = {number: x for number, x in arrays.items() if x.shape[-1] <= SMALL_INPUT}
        if len(small) <= FEW_INPUTS:
            return cls(None, dict(arrays))
        return cls(
            joined=namespace(*small.values()).concatenate(list(small.values()), axis=-1),
            apart={number: x for number, x in arrays.items() if number not in small},
            numbers=tuple(small),
            sizes=tuple(x.shape[-1] for x in small.values()),
        )

    def unpacked(self) -> dict[int, Array]:
        if self.joined is None:
            return self.apart
        pieces = jax.lax.split(self.joined, self.sizes, self.joined.ndim - 1)
        return self.apart | dict(zip(self.numbers, pieces, strict=True))


def by_number(*packs: Packed) -> list[Array]:
    """The arrays by number, where a later pack replaces those of an earlier one."""
    found = {number: x for pack in packs for number, x in pack.unpacked().items()}
    return [found[number] for number in range(len(found))]


def for_many_calls(arguments: Any) -> Any:
    """Large arrays go to the device once. Small ones are quicker to pass with every call."""
    return jax.tree.map(lambda x: jax.device_put(x) if np.size(x) > 1024 else x, arguments)
