"""How a fit weighs its data: by the covariance of y minus the curve."""

import numpy as np

from autounc._arrays import Array, is_traced, namespace, nonzero, norm
from autounc._errors import InputError
from autounc._inputs.blocks import require_factorisable
from autounc._inputs.components import entry_u, input_components
from autounc._inputs.joint import Joint


class Weighting:
    """For data with the entries y and x. The curve is fitted to `target`.

    `whitener` is a number, a vector or a matrix that makes the residuals independent and alike.
    """

    def __init__(self, data: Joint) -> None:
        self._y, self._x = data.flat_values()
        self.target, self.whitener = self._y, np.array(1.0)
        self._slopes: Array = None
        on_y, on_x = data.terms_by_entry
        independent = not data.blocks and all(
            not term.effect.dense and term.effect.draw == data.entries[0].shape for term in on_y
        )
        if on_x or not independent:
            entries = [0, 1] if on_x else [0]
            require_factorisable(max(data.entries[number].size for number in entries))
            components = input_components(data, entries)
            self._scaled, self._scale = components.scaled_covariance, components.scale
            if not on_x:
                self.whitener = _whitener(self._scaled, self._scale)
        elif on_y:
            u = entry_u(data, 0)
            if not is_traced(u) and not u.all():
                raise InputError(_SINGULAR)
            self.whitener = 1 / u

    def whiten(self, residuals: Array) -> Array:
        if self.whitener.ndim == 2:
            return self.whitener @ residuals
        return (self.whitener * residuals.T).T

    def linearise(self, true_x: Array, slopes: Array) -> None:
        """Let the deviations of x act on y through the curve's slopes at the true x."""
        self._slopes = slopes
        self._through = np.concatenate([np.eye(len(self._y)), -slopes], axis=1) * self._scale
        size = nonzero(norm(self._through, axis=1))
        through = self._through / size[:, None]
        self.whitener = _whitener(through @ self._scaled @ through.T, size)
        self.target = self._y - slopes @ (self._x - true_x)

    def true_x(self, predicted: Array) -> Array:
        pull = (self.whitener @ self._through).T @ self.whiten(self.target - predicted)
        return self._x - (self._scale * (self._scaled @ pull))[len(self._y) :]

    def x_distance(self, first: Array, second: Array) -> Array:
        """In units of the uncertainty of x, and beyond rounding."""
        gap = np.maximum(abs(first - second) - 4 * np.spacing(abs(first)), 0.0)
        return norm(gap / self._scale[len(self._y) :])

    def sensitivities(self, whitened: Array) -> list[Array]:
        """The parameters' rows of T for y and x, from those for the whitened residuals."""
        rows = self.whitener.T @ whitened if self.whitener.ndim == 2 else self.whiten(whitened)
        return [rows, None if self._slopes is None else -self._slopes.T @ rows]


_SINGULAR = (
    "The covariance of the data is singular, so it gives no weights. Give every point a source of "
    "its own, as in Normal(y, u) with u > 0, beside any shared ones."
)


def _whitener(scaled: Array, scale: Array) -> Array:
    xp = namespace(scaled)
    try:
        factor = xp.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    if not is_traced(factor) and (np.diag(factor) ** 2 <= 1e-14 * np.diag(scaled)).any():
        raise InputError(_SINGULAR)
    return xp.linalg.inv(factor) / scale
