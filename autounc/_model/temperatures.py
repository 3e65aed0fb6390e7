"""Whether an output is a temperature or a difference of two, which SI does not tell apart.

If all the temperatures that go in rise by 1 K, a temperature rises too, and a difference stays.
"""

import functools
from collections.abc import Sequence

import numpy as np

from autounc._arrays import is_traced
from autounc._inputs.si import TEMPERATURE, in_si
from autounc._model.dimensions import Probe
from autounc._model.si_doubts import DIFFERENCE_CURE, StatedInput

# A figure below this, in kelvins, is more likely a rise than a temperature, where °C are about.
# Those who work below −100 °C count in kelvins.
IMPLAUSIBLY_COLD = 173.15


class Temperatures:
    """Those among the inputs of a model, which is tried only if an output needs it."""

    def __init__(self, probe: Probe, inputs: Sequence[StatedInput]) -> None:
        found = {n: inputs[n] for n, x in probe.dimensions.items() if x == TEMPERATURE}
        self._probe = probe
        self._absolute = [n for n, x in found.items() if x.unit.offset]
        self._kelvins = [
            n for n, x in found.items() if not (x.unit.offset or x.unit.has_difference)
        ]
        # Only its size tells whether an input in kelvins is a temperature or a difference.
        self._is_certain = not is_traced([found[n].entry for n in self._kelvins])

    @functools.cached_property
    def _warming(self) -> tuple[np.ndarray, np.ndarray]:
        """Each element in kelvins, and what it gains. That is NaN if no temperature moves it."""
        probe, random = self._probe, np.random.default_rng(0)
        for point in probe.points():
            if np.isfinite(y := probe.elements(point).real).any():
                break
        warm = self._absolute + [
            n for n in self._kelvins if not self._is_certain or (point[n] >= IMPLAUSIBLY_COLD).all()
        ]
        if not warm:
            return y, y * np.nan
        together = probe.elements({**point, **{n: point[n] + 1 for n in warm}}).real
        uneven = {n: point[n] + random.uniform(0, 1, point[n].shape) for n in warm}
        apart = probe.elements({**point, **uneven}).real
        with np.errstate(invalid="ignore"):
            limit = 1e-9 + 10 * probe.tolerance * abs(y)
            gain, whole = together - y, np.round(together - y)
            gain = np.where(abs(gain - whole) <= limit, whole, gain)
            return y, np.where(abs(apart - y) > limit, gain, np.nan)

    def settled(self, name: str, label: str, elements: slice) -> tuple[str, str]:
        """The unit that some elements are given in, and a doubt or empty text."""
        unit = in_si(label)
        if not (self._absolute or unit.offset):
            return label, ""
        value, gain = (x[elements] for x in self._warming)
        gain = gain[np.isfinite(gain)]
        difference = "delta_degC" if unit.factor == 1 else "delta_degF"
        if unit.offset and gain.size and not gain.any() and in_si(difference).same_size(unit):
            if not self._is_certain:
                return label, (
                    f"{name} is given as an absolute temperature, but is a difference if the "
                    f"inputs in kelvins are absolute. Declare it as {difference!r} if so, or else "
                    'give those that are differences the unit "delta_degC".'
                )
            return difference, (
                f"{name} stays the same when all temperatures rise together, so it is a "
                f"difference, and is given in {difference!r}. {label!r} would be an absolute "
                f"temperature. Declare it as {difference!r}."
            )
        is_known = bool(self._absolute and self._is_certain and gain.size)
        if is_known and unit.has_difference and (gain == 1).all():
            return label, (
                f"{name} rises with the input temperatures, so it is absolute, and in {label!r} "
                'it is counted from absolute zero. Declare it as "degC", "degF" or "K".'
            )
        if is_known and (gain == round(gain[0])).all() and gain[0] not in (0, 1):
            return label, (
                f"{name} adds up absolute temperatures, each counted from absolute zero. If one "
                f"of them is a difference, {DIFFERENCE_CURE}."
            )
        follows = is_known and (gain > 0.5).all()
        is_cold = self._probe.is_actual and (value < IMPLAUSIBLY_COLD).any()
        if unit.offset and is_cold and not follows:
            kelvins = np.nanmin(value)
            return label, (
                f"{name} is {kelvins:.3g} K, and as an absolute temperature that is "
                f"{unit.from_si(kelvins):.4g} {label}. If it is a difference, or the model gives "
                f'degrees already, declare it as {difference!r}. If it is that cold, use "K".'
            )
        return label, ""
