"""The whole job in one call: first order, Monte Carlo, validation and formulas."""

import importlib.metadata
import platform

import numpy as np

from autounc._arguments import Executor, Progress, SamplerName, Seed, Units
from autounc._errors import InputError, ModelError, recorded_warnings, warn
from autounc._first_order.convolution import convolve
from autounc._first_order.convolution_result import Convolution
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.linear import linear
from autounc._first_order.perturbation import perturbation
from autounc._inputs.inputs import as_joint, wrap
from autounc._inputs.parameters import whole_number
from autounc._inputs.quantity import NamedInputs
from autounc._limits import OUTPUTS_WITH_HISTOGRAMS
from autounc._model.binding import Model
from autounc._monte_carlo.method import TRIALS, monte_carlo
from autounc._monte_carlo.validation import validate
from autounc._report.report import Report
from autounc._report.review import ALL_SHOWN
from autounc._results.flat import flat_of
from autounc._results.result import coverage_probability
from autounc._results.selection import checked_units
from autounc._symbolic.formula import derive

# The default number of trials is cut to keep within this many draws: some seconds' work.
_MOST_DRAWS = 500_000_000
_LEAST_TRIALS = 200
# An output has to be sorted, which costs as much as several draws.
_DRAWS_PER_OUTPUT = 8
# Convolution only explains a verdict here, and is left out where it would take long.
_MOST_TRANSFORMS = 300


def evaluate(
    model: Model,
    inputs: NamedInputs,
    *,
    p: float = 0.95,
    units: Units | None = None,
    trials: int = TRIALS,
    seed: Seed = 0,
    digits: int = 2,
    title: str | None = None,
    progress: Progress | None = None,
    truncate: bool = False,
    sampler: SamplerName = "random",
    keep_samples: bool | None = None,
    executor: Executor | None = None,
    black_box: bool = False,
) -> Report:
    """Propagate to first order, check that by Monte Carlo (JCGM 101 clause 8), and report.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        p: The coverage probability.
        units: The unit of all outputs, or a mapping from their names.
        trials: Of Monte Carlo. Unless it is given, a model with more than 500 input elements gets
            fewer than a million, with a warning.
        seed: An integer or a JAX key, which fixes the result.
        digits: How many significant digits of u the two methods must agree to.
        title: The report's heading.
        progress: Whether to show a bar, or a function of the trials done and planned. By default a
            long run shows one on a terminal.
        truncate: Whether the effective degrees of freedom are rounded down.
        sampler: "random"; or "sobol" or "lhs", which have a smaller error on smooth models.
        keep_samples: Whether to keep every trial. By default that is done up to a size.
        executor: A `concurrent.futures` executor or a Dask `Client`, on which trials run.
        black_box: For a model that is not JAX. It is differentiated by `perturbation`, and has no
            formulas.

    Raises:
        InputError: If the inputs do not fit the model's parameters.
        ModelError: If the model cannot be traced, or is not finite at the estimates.

    >>> import autounc as au
    >>> inputs = {"U": au.Normal(5.0, 0.002, unit="V"), "I": au.Normal(0.1, 4e-5, unit="A")}
    >>> print(au.evaluate(lambda U, I: {"R": U / I}, inputs, units="ohm"))
    Uncertainty report
    ...
    R = 50.000 ± 0.028 Ω
    ...
    Validation passed: first order can be trusted here. ...
    """
    p, digits = float(coverage_probability(p)), whole_number("digits", digits, 1)
    if not isinstance(title, str | None):
        raise InputError(f"title={title!r} must be text.")
    if black_box and truncate:
        raise InputError("truncate=True is not available with black_box=True. Leave one out.")
    with recorded_warnings() as warnings:
        inputs = wrap(as_joint(inputs))
        if black_box:
            first = perturbation(model, inputs)
        else:
            first = linear(model, inputs, truncate=truncate)
        flat = flat_of(first).concrete("evaluate")
        known_units = checked_units(flat.outputs, units)
        if keep_samples is None and flat.outputs.size > OUTPUTS_WITH_HISTOGRAMS:
            keep_samples = True  # Validation needs intervals.
        sampled = monte_carlo(
            model,
            inputs,
            trials=_affordable_trials(flat) if trials is TRIALS else trials,
            seed=seed,
            sampler=sampler,
            keep_samples=keep_samples,
            executor=executor,
            progress=progress,
            black_box=black_box,
        )
        with np.errstate(invalid="ignore"):
            validation = validate(first, sampled, p=p, digits=digits)
        formula = None if black_box else derive(model, inputs)
    return Report(
        linear=first,
        monte_carlo=sampled,
        validation=validation,
        formula=formula,
        convolution=_convolution(flat),
        p=p,
        units=known_units,
        title=title,
        warnings=tuple(dict.fromkeys([*first.warnings, *sampled.warnings, *warnings])),
        versions=_versions(),
    )


def _affordable_trials(first: FlatFirstOrder) -> int:
    joint, outputs = first.joint, first.outputs.size
    work = max(joint.cause_offsets[-1], _DRAWS_PER_OUTPUT * outputs)
    if work * TRIALS <= _MOST_DRAWS:
        return int(TRIALS)
    trials = max(_LEAST_TRIALS, int(float(f"{_MOST_DRAWS / work:.0e}")))
    if trials < TRIALS:
        warn(
            f"With {joint.size:,} input elements and {outputs:,} output{'s' * (outputs > 1)}, "
            f"Monte Carlo was cut to {trials:,} trials to save time. Give trials= for more."
        )
    return trials


def _convolution(first: FlatFirstOrder) -> Convolution | None:
    """None where it does not apply, as with correlated sources that are not normal."""
    joint, outputs = first.joint, first.outputs.size
    shaped = sum(cause.size for cause in joint.causes if not cause.law.is_normal)
    if outputs > ALL_SHOWN or (1 + shaped) * outputs > _MOST_TRANSFORMS:
        return None
    try:
        return Convolution(convolve(first))
    except (InputError, ModelError):
        return None


def _versions() -> dict[str, str]:
    found = {}
    for name in ("autounc", "jax", "numpy", "scipy"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # Run from a folder, and not installed.
            found[name] = "unknown"
    return found | {"Python": platform.python_version()}
