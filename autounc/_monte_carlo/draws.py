"""The standard draws of all causes, held in a few arrays however many the causes are."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array
from autounc._inputs.joint import offsets

# Up to this many runs of rows are sliced out, which costs nothing when the program runs. More are
# gathered, which costs nothing when it is compiled.
_MOST_RUNS = 8


class Draws:
    """Arrays of (elements, trials), each for some causes. The last to hold a cause counts.

    `truth` is for `kept_apart`.
    """

    def __init__(self, sizes: Sequence[int], truth: Array) -> None:
        self.truth = truth
        self._sizes, self._starts = sizes, np.array(offsets(sizes))
        self._pieces: list[tuple[Sequence[int], Array]] = []
        # For each cause: its piece, and its first row in that.
        self._homes = np.zeros((len(sizes), 2), int)

    def put(self, causes: Sequence[int], rows: Array) -> None:
        self._homes[list(causes), 0] = len(self._pieces)
        self._homes[list(causes), 1] = offsets([self._sizes[cause] for cause in causes])[:-1]
        self._pieces.append((causes, rows))

    def __getitem__(self, cause: int) -> Array:
        return self.of([cause])

    def of(self, causes: Sequence[int]) -> Array:
        """The rows of some causes, in the order given."""
        runs: list[list[int]] = []
        for cause in causes:
            piece, start = self._homes[cause].tolist()
            if not runs or runs[-1][::2] != [piece, start]:
                runs.append([piece, start, start])
            runs[-1][2] += self._sizes[cause]
        if len(runs) > _MOST_RUNS:
            return self.at(np.concatenate([np.arange(*self._starts[c : c + 2]) for c in causes]))
        parts = [self._pieces[piece][1][start:stop] for piece, start, stop in runs]
        return parts[0] if len(parts) == 1 else jnp.concatenate(parts)

    def at(self, elements: np.ndarray) -> Array:
        """The rows of some of all the causes' elements, whose axes come before that of trials."""
        causes = self._starts.searchsorted(elements, "right") - 1
        used, which = np.unique(self._homes[causes, 0], return_inverse=True)
        pieces = [self._pieces[number][1] for number in used]
        first = np.array(offsets(list(map(len, pieces))))[which] + self._homes[causes, 1]
        rows = first + elements - self._starts[causes]
        return jnp.concatenate(pieces).at[rows].get(mode="promise_in_bounds")

    def replaced(self, mask: Array, other: "Draws") -> "Draws":
        """With the draws of `other` for the causes that a mask marks."""
        mixed = Draws(self._sizes, self.truth)
        for (causes, own), (_, theirs) in zip(self._pieces, other._pieces, strict=True):
            owners = np.repeat(causes, [self._sizes[c] for c in causes] if causes[1:] else 1)
            mixed.put(causes, jnp.where(mask[owners][:, None], theirs, own))
        return mixed


def kept_apart(truth: Array, compute: Callable[[], Any]) -> Any:
    """Compute arrays in full, before anything reads them. `truth` holds, but XLA cannot tell.

    It would otherwise fuse this work with each slice that follows. That loop does not vectorise,
    and its code grows with the number of slices.
    """
    once = jax.jit(compute)
    return jax.lax.cond(truth, once, lambda: jax.tree.map(jnp.zeros_like, once.eval_shape()))
