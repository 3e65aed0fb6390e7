"""A finished fit as flat data, which the whole package may read."""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from autounc._arrays import Array, keyword_pytree, namespace, norm, static
from autounc._inputs.inputs import Inputs, as_joint
from autounc._joint.joint import to_flat
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.profile import Solution


@keyword_pytree
class Axis:
    """x or y as a fit had it. A point that was left out has a stand-in here."""

    value: Array
    # In the shape of `value`, with widths taken at the fitted curve. None for plain numbers,
    # unless they had weights.
    u: Array | None = None
    name: str = static()
    unit: str | None = static(default=None)
    symbol: str | None = static(default=None)


@keyword_pytree
class FitData:
    y: Axis
    # One for each variable.
    x: tuple[Axis, ...]
    # Whether the curve takes a tuple of variables.
    several: bool = static()
    scatter: Scatter = static()
    # A factor on the data's own u if they are scaled; otherwise a u that each point has.
    excess: Array
    # The degrees of freedom that are left to y.
    redundancy: Array

    @property
    def is_pointwise(self) -> bool:
        """Whether each y has one value of each variable, which its replicates may share."""
        x, y = np.shape(self.x[0].value), np.shape(self.y.value)
        return bool(x) and y[len(y) - len(x) :] == x

    @property
    def has_abscissa(self) -> bool:
        """Whether each y has one real x."""
        return self.is_pointwise and not self.several and self.x[0].value.dtype.kind != "c"


@keyword_pytree
class FlatFit:
    parameters: Inputs
    # NaN at a point that was left out.
    residuals: Array
    chi_squared: Array
    dof: int = static()
    # Files of format 1 lack this, and no file has the curve.
    data: FitData | None = None
    curve: Callable[..., Any] | None = static(default=None)
    # For `profile`. Neither a file nor a fit inside `jit` has it.
    solution: Solution | None = None

    @property
    def scatter(self) -> Scatter:
        if self.data is not None:
            return self.data.scatter
        causes = as_joint(self.parameters).causes
        plain = np.isclose(self.chi_squared, (abs(self.residuals) ** 2).sum(), rtol=1e-9, atol=0)
        from_residuals = len(causes) == 1 and causes[0].law.is_student and plain
        return Scatter.RESIDUALS if from_residuals else Scatter.STATED

    @property
    def residual_std(self) -> Array:
        if self.data is not None and self.data.scatter is Scatter.RESIDUALS:
            return self.data.excess
        freedom = np.array(float(self.dof)) if self.data is None else self.data.redundancy
        xp, lanes = namespace(self.residuals, freedom), np.shape(self.chi_squared)
        left = xp.nan_to_num(to_flat(xp.asarray(self.residuals))).reshape(*lanes, -1)
        return norm(left, axis=-1) / xp.sqrt(xp.where(freedom > 0, freedom, np.nan))

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        try:
            pickle.dumps(self.curve)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["curve"] = None  # A lambda or a local function; `with_curve` puts it back.
        return state

    def __deepcopy__(self, _: Any) -> "FlatFit":
        return self
