"""Monte Carlo's interval with the allowance for `dof=`, which the draws do not make."""

import numpy as np

from autounc._first_order.methods.convolution import FlatConvolution
from autounc._joint.student import student_cdf, student_quantile
from autounc._monte_carlo.result import FlatMonteCarlo

# A normal quantile with this many trials beyond it is good to about 3 %. Further out, the model is
# continued in a straight line.
RESOLVED_TRIALS = 10
_NORMAL = np.array(np.inf)


def widened(
    ends: np.ndarray,
    factor: float,
    p: float,
    sampled: FlatMonteCarlo,
    convolved: FlatConvolution | None,
    is_curved: bool,
) -> np.ndarray:
    """One output's ends, moved out as far as first order's would be by a factor on k.

    For a linear model that is the same factor on each half of the interval. A curved one carries
    the linear model's wider ends to its own trials of the same probability, so that a logarithm or
    a limit is still respected.
    """
    middle = float(sampled.quantile(np.array(0.5))[0])
    if not is_curved:
        return middle + factor * (ends - middle)
    tail = (1 - p) / 2
    least = min(tail / 2, RESOLVED_TRIALS / float(sampled.count))
    tails = np.array([tail, 1 - tail])
    if convolved is None or not convolved.u[0] or least < 4 * convolved.unresolved.max():
        start = student_quantile(tails, _NORMAL)
        target = factor * start
        further = np.clip(student_cdf(target, _NORMAL), least, 1 - least)
        reached = student_quantile(further, _NORMAL)
    else:
        start = convolved.quantile(tails)[:, 0]
        target = convolved.value + factor * (start - convolved.value)
        further = np.clip(convolved.curve.cdf(target[:, None])[:, 0], least, 1 - least)
        reached = convolved.quantile(further)[:, 0]
    moves = (sampled.quantile(further) - sampled.quantile(tails))[:, 0]
    with np.errstate(all="ignore"):
        found = ends + moves * (target - start) / (reached - start)
    return np.where(np.isfinite(found), found, middle + factor * (ends - middle))
