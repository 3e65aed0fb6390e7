"""Effective degrees of freedom (JCGM 100 G.4.1).

Sources from one sample make one term, as Willink shows in Metrologia 44 (2007), 340.
"""

from collections.abc import Hashable

from autounc._arrays import Array, namespace, snap_to_integers


class DofPool:
    """The denominator of Welch and Satterthwaite's formula, gathered a cause at a time."""

    def __init__(self) -> None:
        self._lone: Array = 0.0
        self._ensembles: dict[Hashable, Array] = {}

    def add(self, owed: Array, dof: Array, ensemble: Hashable | None) -> None:
        """Count the variance owed to some elements of a cause: (..., elements, outputs)."""
        weighted = owed / namespace(owed, dof).sqrt(dof)[..., None]
        if ensemble is None:
            self._lone = self._lone + (weighted**2).sum(axis=-2)
        else:
            self._ensembles[ensemble] = self._ensembles.get(ensemble, 0.0) + weighted.sum(axis=-2)

    def effective(self, variance: Array) -> Array:
        """The degrees of freedom of a variance, in the units in which its parts were added."""
        squares = self._lone + sum(part**2 for part in self._ensembles.values())
        xp = namespace(variance, squares)
        unlimited = (squares <= 1e-300) | (variance == 0)
        dof = snap_to_integers(variance**2 / xp.where(unlimited, 1.0, squares), 0.0)
        return xp.where(unlimited, xp.inf, dof)
