"""The result of `fit`."""

import dataclasses
from collections.abc import Callable
from typing import Any

from autounc._arguments import Numbers
from autounc._arrays import Array, frozen, is_traced, pytree
from autounc._inputs.inputs import Inputs, as_joint
from autounc._inputs.quantity import InputLike, Quantity
from autounc._public_calls import public_members
from autounc._results.flat import Face
from autounc._results.result import Printed
from autounc._statistics.fitting import prediction
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.record import FlatFit
from autounc._text.notation import notation


@public_members
@pytree
class Fit(Printed, Face[FlatFit]):
    """Fitted parameters, how well the curve fits, and the curve as a calibration.

    All that comes from one fit stays correlated, wherever it meets.
    """

    @property
    def parameters(self) -> Inputs:
        """The parameters, ready to be the inputs of a model."""
        return self._flat.parameters

    @property
    def residuals(self) -> Array:
        """y minus the curve, and NaN at a point that was left out."""
        return frozen(self._flat.residuals)

    @property
    def chi_squared(self) -> Array:
        """The least sum of squares, weighted by the stated covariance, or else by any `weights`."""
        return self._flat.chi_squared

    @property
    def dof(self) -> int:
        """The number of points and priors, less that of the parameters."""
        return self._flat.dof

    @property
    def residual_std(self) -> Array:
        """s, the standard deviation of the points about the curve; with `weights`, at weight 1."""
        return frozen(self._flat.residual_std)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised about the data and the fit."""
        return as_joint(self.parameters).warnings

    def predict(self, x: InputLike | tuple[Numbers, ...]) -> Quantity:
        """The curve at x, as an input. A new reading there would scatter about it.

        Args:
            x: Numbers, a tuple of them for several variables, or an input.
        """
        return prediction.predicted(self._flat, x)

    def reading(self, values: InputLike) -> Quantity:
        """The mean of m new readings of y, as an input with u = s/√m in the fit's ensemble.

        Args:
            values: One reading, or several along the first axis. After a fit to data with their
                own u, give an input instead; it gains the excess that `scatter=` found.
        """
        return prediction.with_reading(self._flat, values)[prediction.READING]

    def invert(self, values: InputLike, *, within: tuple[float, float] | None = None) -> Quantity:
        """The x at which the curve gives some new readings, as an input.

        Args:
            values: As for `reading`. A list is replicates of one sample; for several samples give
                a table with a column for each, even if it has one row.
            within: Where to look, if the curve takes that value more than once.
        """
        return prediction.inverted(self._flat, values, within)

    def profile(self, name: str, p: float = 0.95) -> tuple[float, float]:
        """A parameter's coverage interval from the profile of χ², with the others fitted anew.

        It holds where the curve is far from linear in the parameters, and ± k·u does not. An end is
        infinite, or on a bound, if the data set no limit there.

        Args:
            name: A parameter, or an element of one such as "c[0]".
            p: The coverage probability.
        """
        return prediction.profiled(self._flat, name, p)

    def with_curve(self, curve: Callable[..., Any]) -> "Fit":
        """A fit that was loaded from a file, with its curve again. Files hold no code.

        Args:
            curve: The function that was fitted.
        """
        flat = dataclasses.replace(self._flat, curve=curve)
        prediction.checked_curve(flat)
        return Fit(flat)

    def __repr__(self) -> str:
        if is_traced(self) or self.chi_squared.ndim:
            return f"<fit of {', '.join(self.parameters)}>"
        lines = [
            f"{name} = {notation(x.value, x.u)} {x.unit or ''}".rstrip()
            for name, x in self.parameters.items()
        ]
        return "\n".join([*lines, _quality(self._flat)])


def _quality(flat: FlatFit) -> str:
    def degrees(dof: Array) -> str:
        count = f"{float(dof):.1f}".removesuffix(".0")
        return "1 degree of freedom" if count == "1" else f"{count} degrees of freedom"

    data = flat.data
    if flat.scatter is Scatter.RESIDUALS:
        freedom = flat.dof if data is None else data.redundancy
        s = f"{flat.residual_std:#.4g}".removesuffix(".")
        weight = "" if data is None or data.y.u is None else " at weight 1,"
        return f"s = {s}{weight} with {degrees(freedom)}"
    text = f"χ² = {flat.chi_squared:.4g} for {degrees(flat.dof)}"
    if data is not None and data.scatter is Scatter.SCALED and data.excess > 1:
        return f"{text}, so the data's own u are scaled by {data.excess:.4g}"
    if data is not None and data.scatter is Scatter.ADDED and data.excess > 0:
        return f"{text}, so a scatter of {data.excess:.4g} is added to each point"
    return text
