"""The result of `fit`."""

import html

from autounc._arrays import Array, is_traced, pytree, static
from autounc._inputs.inputs import Inputs
from autounc._notation import notation


@pytree
class Fit:
    """Fitted `parameters`, ready to be inputs, and how well the curve fits.

    `residuals` are y minus the curve, and `dof` is their number less that of the parameters.
    `chi_squared` is their sum of squares weighted by the data's covariance. For plain y the
    weights are 1, so √(chi_squared/dof) is the standard deviation of one point.
    """

    parameters: Inputs
    residuals: Array
    chi_squared: Array
    dof: int = static()

    def __repr__(self) -> str:
        if is_traced(self) or self.chi_squared.ndim:
            return f"<fit of {', '.join(self.parameters)}>"
        lines = [f"{name} = {notation(x.value, x.u)}" for name, x in self.parameters.items()]
        return "\n".join([*lines, f"χ² = {self.chi_squared:.4g} for {self.dof} degrees of freedom"])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
