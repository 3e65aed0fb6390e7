"""How a fit weighs its data: by the covariance of y minus the curve, and of the priors."""

import itertools

import numpy as np

from autounc._arrays import Array, assign, is_traced, namespace, nonzero, norm
from autounc._errors import InputError
from autounc._joint.correlation.blocks import require_factorisable
from autounc._joint.joint import Joint, offsets
from autounc._joint.propagation.components import input_components
from autounc._joint.propagation.pointwise import entry_u
from autounc._statistics.fitting.widths import X, Y

_SINGULAR = (
    "The covariance of the data is singular, so it gives no weights. Give every point a source of "
    "its own, as in Normal(y, u) with u > 0, beside any shared ones."
)


class Weighting:
    """The observations are the `kept` flat elements of y, and then those of the priors.

    The curve is fitted to `target`. `whitener` is a vector or a lower triangular matrix that makes
    the residuals independent and alike, so those of y come first there too. Where x is uncertain,
    its deviations act on y through `slopes`, which are the curve's at `true_x`.
    """

    def __init__(
        self, data: Joint, kept: Array, true_x: Array = None, slopes: Array = None
    ) -> None:
        values, priors = data.flat_values(), range(2, len(data.entries))
        xp = namespace(kept, slopes, *values, *(term.effect.u for term in data.terms))
        self._data, self._kept, self._xp = data, kept, xp
        self._slopes = None if slopes is None else slopes[kept]
        self.target = xp.concatenate([values[Y][kept], *values[2:]])
        if slopes is None and _are_independent(data):
            on_y = entry_u(data, Y) if data.terms_by_entry[Y] else xp.ones(len(values[Y]))
            u = xp.concatenate([xp.asarray(on_y)[kept], *(entry_u(data, n) for n in priors)])
            if not is_traced(u) and not u.all():
                raise InputError(_SINGULAR)
            self.whitener = 1 / u
            return
        entries = [Y, *priors] if slopes is None else [Y, *priors, X]
        require_factorisable(max(data.entries[number].size for number in entries))
        components = input_components(data, entries)
        self._scaled, self._scale = map(
            xp.asarray, (components.scaled_covariance, components.scale)
        )
        rows = xp.concatenate([kept, len(values[Y]) + np.arange(len(self.target) - len(kept))])
        if slopes is None:
            self.whitener = _whitener(self._scaled[rows][:, rows], self._scale[rows])
            return
        of_x = xp.concatenate([self._slopes, xp.zeros((len(rows) - len(kept), len(true_x)))])
        of_y = xp.eye(len(self._scale) - len(true_x))[rows]
        # An exact element has the scale 1, which must not pass for its size.
        sizes = self._scale * (xp.diagonal(self._scaled) != 0)
        self._through = xp.concatenate([of_y, -of_x], axis=1) * sizes
        size = nonzero(norm(self._through, axis=1))
        through = self._through / size[:, None]
        self.whitener = _whitener(through @ self._scaled @ through.T, size)
        self.target = self.target - of_x @ (values[X] - true_x)

    def whiten(self, residuals: Array) -> Array:
        if self.whitener.ndim == 2:
            return self.whitener @ residuals
        return (self.whitener * residuals.T).T

    def pulled_back(self, whitened: Array) -> Array:
        """Sensitivities to the residuals, from those to the whitened residuals."""
        return self.whitener.T @ whitened if self.whitener.ndim == 2 else self.whiten(whitened)

    def true_x(self, misfit: Array) -> Array:
        """The most likely x, given what is left of the whitened residuals."""
        x, pull = self._data.flat_values()[X], self._through.T @ self.pulled_back(misfit)
        return x - (self._scale * (self._scaled @ pull))[-len(x) :]

    def x_distance(self, first: Array, second: Array) -> Array:
        """In units of the uncertainty of x, and beyond rounding."""
        xp = self._xp
        gap = xp.maximum(abs(second - first) - 4 * xp.spacing(abs(first)), 0.0)
        return norm(gap / self._scale[-len(first) :])

    def sensitivities(self, whitened: Array) -> list[Array]:
        """The parameters' rows of T for each entry, from those for the whitened residuals."""
        rows, entries = self.pulled_back(whitened), self._data.entries
        xp, count = namespace(rows), len(self._kept)
        of_y = rows[:count]
        if count < entries[Y].size:
            of_y = xp.zeros((entries[Y].size, rows.shape[1]))
            of_y = assign(of_y, self._kept, rows[:count])
        starts = count + np.array(offsets([entry.size for entry in entries[2:]]))
        of_x = None if self._slopes is None else -self._slopes.T @ rows[:count]
        return [of_y, of_x, *(rows[a:b] for a, b in itertools.pairwise(starts))]


def _are_independent(data: Joint) -> bool:
    return not data.blocks and all(
        not term.effect.dense
        and term.effect.draw == data.entries[term.entry].shape
        and len(data.terms_by_cause[term.cause]) == 1
        for term in data.terms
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
