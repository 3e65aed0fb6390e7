"""What the sources of an output would do to it if the model were linear."""

import math
from typing import NamedTuple

import numpy as np

from autounc._arrays import nonzero
from autounc._first_order.flat import FlatFirstOrder
from autounc._joint.student import student_quantile


class ShapedCause(NamedTuple):
    """A cause that is not drawn from a normal distribution, as one output sees it."""

    cause: int
    name: str
    # None for the trials of an earlier Monte Carlo stage.
    distribution: str | None
    share: float
    # About how far it moves the ends of the interval outwards, in units of u.
    effect: float
    # Finite for a t distribution alone.
    dof: float = math.inf


class Makeup(NamedTuple):
    # Those with the greatest effect first.
    shapes: tuple[ShapedCause, ...] = ()
    # The standard deviation of the draws, which a t source makes larger than u.
    spread: float = math.nan

    @property
    def students(self) -> list[ShapedCause]:
        return [shape for shape in self.shapes if shape.dof < math.inf]

    @property
    def others(self) -> list[ShapedCause]:
        return [shape for shape in self.shapes if shape.dof == math.inf]

    @property
    def student_dof(self) -> float:
        """The least degrees of freedom of a t source that contributes."""
        return min((shape.dof for shape in self.shapes), default=math.inf)


def variance_shares(first: FlatFirstOrder) -> np.ndarray:
    """Each cause element's share with its part of the covariances, so that these sum to 1."""
    components = first.components
    with np.errstate(all="ignore"):
        return np.nan_to_num(components.own * components.mixed / nonzero(components.variance))


def makeups(first: FlatFirstOrder, p: float) -> list[Makeup]:
    tails = np.array([1 - p, 1 + p]) / 2
    with np.errstate(all="ignore"):
        shares = variance_shares(first).T
        return [_makeup(first, x, float(u), tails) for x, u in zip(shares, first.u, strict=True)]


def _makeup(first: FlatFirstOrder, shares: np.ndarray, u: float, tails: np.ndarray) -> Makeup:
    joint, normal = first.joint, student_quantile(tails, np.array(np.inf))
    tabled = {cause for table in joint.tables for cause in table.causes}
    shapes, inflation = [], 0.0
    for number, cause in enumerate(joint.causes):
        own = shares[slice(*joint.cause_offsets[number : number + 2])]
        if not own.any() or (cause.law.is_normal and number not in tabled):
            continue
        name, share, top = joint.cause_name(number), float(own.sum()), int(abs(own).argmax())
        if cause.law.is_student:
            nu = cause.flat(cause.parameters[0])
            least = float(nu[own != 0].min())
            if least <= 2:
                inflation = math.inf
            elif cause.spread is None:  # Or else an earlier Monte Carlo stage has put it in u.
                inflation += float(own[own != 0] @ (2 / (nu[own != 0] - 2)))
            effect = float(student_quantile(tails[1], nu[top]) - normal[1]) * abs(share)
            shapes.append(ShapedCause(number, name, cause.law.name, share, effect, least))
        elif cause.law.is_normal:  # Its table has a shape that nothing here describes.
            shapes.append(ShapedCause(number, name, None, share, float(own @ own)))
        else:
            parameters = cause.flat_parameters()
            parameters = parameters if cause.law.is_tabulated else tuple(x[top] for x in parameters)
            moves = (cause.law.quantile(tails, *parameters) - normal) * [-1, 1]
            # A source's excess kurtosis reaches the output in proportion to its share squared.
            effect = float(moves[abs(moves).argmax()] * (own @ own))
            shapes.append(ShapedCause(number, name, cause.law.name, share, effect))
    shapes.sort(key=lambda shape: -abs(shape.effect))
    return Makeup(tuple(shapes), u * float(np.sqrt(1 + inflation)))
