"""The result of Monte Carlo (JCGM 101 7.6 and 7.7; JCGM 102 7.6 and 7.7)."""

from typing import NamedTuple

from autounc._arguments import PerOutput
from autounc._arrays import is_traced, namespace, pytree
from autounc._monte_carlo.flat import FlatMonteCarlo
from autounc._results.distributed import Distributed
from autounc._results.result import coverage_probability


class StandardErrors(NamedTuple):
    """The sampling errors of the mean, of u, and of the ends of the symmetric interval."""

    value: PerOutput
    u: PerOutput
    low: PerOutput
    high: PerOutput


@pytree
class MonteCarlo(Distributed[FlatMonteCarlo]):
    """The result of `monte_carlo`. `.value` is the mean of the trials.

    >>> import autounc as au
    >>> result = au.monte_carlo(lambda x: x**2, {"x": au.Uniform.between(0, 1)})
    >>> print(result, result.samples.shape, f"{result.probability(0, 0.25):.2f}")
    y = 0.33 ± 0.30 (1000000,) 0.50
    """

    @property
    def trials(self) -> int:
        """How many trials were run, invalid ones included."""
        return self._flat.trials

    @property
    def invalid(self) -> int:
        """How many trials were left out because an output was not finite."""
        flat = self._flat
        return flat.invalid if is_traced(flat.invalid) or flat.mapped_axes else int(flat.invalid)

    @property
    def samples(self) -> PerOutput:
        """The valid trials, structured like `.value` with a leading axis; None if not kept.

        Inside `jit` or `vmap`, where shapes are fixed, an invalid trial stays in as NaN.
        """
        flat = self._flat
        if flat.knots is not None:
            return None
        samples = flat.samples if flat.mapped_axes else flat.on_host().valid_samples
        return self._structured(namespace(samples).swapaxes(samples, -1, -2))

    @property
    def standard_error(self) -> PerOutput:
        """The standard error of `.value` that comes from the finite number of trials."""
        return self._structured(self._flat.errors[0])

    def standard_errors(self, p: float = 0.95) -> StandardErrors:
        """The standard errors of `.value`, of `.u`, and of both ends of `.interval(p)`.

        Args:
            p: The coverage probability.
        """
        coverage = coverage_probability(p)
        ends = self._flat.each(lambda one: one.end_errors(coverage))
        return StandardErrors(*map(self._structured, (*self._flat.errors, *ends)))
