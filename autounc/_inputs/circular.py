"""Readings of an angle, or of anything else that comes round again after a period."""

import math

import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace

_PERIODS = {
    **dict.fromkeys(["deg", "degree", "degrees", "°"], 360.0),
    **dict.fromkeys(["rad", "radian", "radians"], 2 * math.pi),
    **dict.fromkeys(["gon", "grad"], 400.0),
    "mrad": 2000 * math.pi,
}
# Unwrapping must shrink the scatter of angles by this factor to show a wrap. Two real modes that
# are 90° or more apart across the cut do not shrink so much.
TIGHTER = 3.0
# Readings with no unit may be no angles at all, so they must come together far more closely.
TIGHTER_WITHOUT_UNIT = 12.0
# Readings whose unit vectors have a mean shorter than this have no clear direction. It is that of
# a normal scatter of 89°, of which 4 % lies more than half a turn from the mean.
LEAST_RESULTANT = 0.3


def _resultant(column: Array, present: Array, period: Array) -> Array:
    turns = constant(column / period)
    return (namespace(turns).exp(2j * math.pi * turns) * present).sum(axis=0) / present.sum(axis=0)


def unwrapped(column: Array, present: Array, period: Array) -> Array:
    """The readings, moved by whole periods to lie around their circular mean.

    Their mean stays within 0 to one period, or within ± half a period, if all of them do.
    """
    xp = namespace(column, period)
    centre = xp.angle(_resultant(column, present, period)) / (2 * math.pi)
    turns = constant(column / period)
    moves = xp.round(centre - turns)
    moves = moves - moves[0]
    mean = ((turns + moves) * present).sum(axis=0) / present.sum(axis=0)
    start = xp.where(turns.min(axis=0) < 0, -0.5, 0.0)
    in_range = ((turns >= start) & (turns <= start + 1)).all(axis=0) & moves.any(axis=0)
    # A mean that is 0 but for rounding must not become a whole period.
    return column + (moves - xp.where(in_range, xp.floor(mean - start + 1e-12), 0.0)) * period


def lacks_direction(column: Array, present: Array, period: Array) -> bool:
    if is_traced(column, period):
        return False
    return bool((abs(_resultant(column, present, period)) < LEAST_RESULTANT).any())


def period_of_wrap(column: Array, present: Array, unit: str | None) -> float | None:
    """The period at whose ends the readings gather, if they do."""
    if is_traced(column) or (unit and unit not in _PERIODS):
        return None
    if unit:
        periods = [_PERIODS[unit]]
    elif len(column) < 3:
        return None
    else:
        # Whole numbers such as 0 and 6 are counts or scores, and not radians.
        periods = [360.0] if (column == np.round(column)).all() else [360.0, 2 * math.pi]
    low, high = column.min(axis=0), column.max(axis=0)
    for period in periods:
        # Rounding may put a reading just past the cut, as 3.142 is past π.
        start = np.where(low < 0, -period / 2, 0.0)
        across = (high - low > period / 2) & (low >= start - period / 100)
        across &= high <= start + 1.01 * period
        if across.any():
            left = unwrapped(column, present, period).std(axis=0)
            tighter = TIGHTER if unit else TIGHTER_WITHOUT_UNIT
            if (across & (column.std(axis=0) > tighter * left)).any():
                return period
    return None
