"""The whole job in one call: first order, Monte Carlo, validation and formulas."""

import dataclasses
import math
import platform
from collections.abc import Callable, Mapping

import jax
import numpy as np

from autounc._arguments import Executor, Progress, SamplerName, Seed, Units
from autounc._budget.choices import chosen_symbols, fixed_factor
from autounc._doubts import DoubtKind, GatheredDoubts, WithheldDoubts, distinct, warn
from autounc._errors import InputError
from autounc._first_order.linear import traced_linear
from autounc._first_order.methods.convolution import Convolution
from autounc._first_order.methods.perturbation import perturbation
from autounc._first_order.result import FirstOrder
from autounc._inputs.inputs import as_joint, wrap
from autounc._inputs.quantity import NamedInputs
from autounc._joint.joint import Joint
from autounc._limits import OUTPUTS_WITH_HISTOGRAMS
from autounc._model.binding import Model
from autounc._model.program.periods import Period, unwrapped
from autounc._model.trace import Trace
from autounc._model.units.with_units import converting_to
from autounc._monte_carlo.method import TRIALS, Settings, first_draws, sampled
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation.comparison import compared
from autounc._monte_carlo.validation.linearised import Control, quick_convolution
from autounc._monte_carlo.validation.result import Validation, Verdict
from autounc._report.curvature import non_linear_inputs
from autounc._report.evaluated import TOLERANCE
from autounc._report.report import Report
from autounc._report.review import Review
from autounc._results.flat import flat_of
from autounc._results.result import coverage_probability
from autounc._results.selection import checked_units
from autounc._stated.parameters import whole_number
from autounc._symbolic.formula import derive
from autounc._version import VERSION

# The default number of trials is cut to keep within this many draws: some seconds' work.
_MOST_DRAWS = 500_000_000
_LEAST_TRIALS = 200
# An output has to be sorted, which costs as much as several draws.
_DRAWS_PER_OUTPUT = 8
# A larger fixed k is checked at this coverage, which leaves 100 of a million trials outside.
HIGHEST_P_FOR_K = 0.9999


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
    tolerance: float = TOLERANCE,
    period: Period | None = None,
    k: float | None = None,
    symbols: Mapping[str, str] | None = None,
) -> Report:
    """Propagate to first order, check that by Monte Carlo, and report what to quote.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        p: The coverage probability.
        units: The unit of all outputs, or a mapping from their names. They only label those of a
            plain model. A model from `with_units` that declares none is converted to them.
        trials: Of Monte Carlo. Unless it is given, a model with more than 500 input elements gets
            fewer than a million, with a warning.
        seed: An integer or a JAX key, which fixes the result.
        digits: How many significant digits of u the two methods must agree to for `.verdict`,
            which is clause 8 of JCGM 101. The recommendation does not depend on it.
        title: The report's heading.
        progress: Whether to show a bar, or a function of the trials done and planned. By default a
            long run shows one on a terminal.
        truncate: Whether the effective degrees of freedom are rounded down.
        sampler: "random"; or "sobol" or "lhs", which have a smaller error on smooth models; or
            "jax", which takes every uniform variate from `jax.random`, with the key's generator.
        keep_samples: Whether to keep every trial. By default that is done up to a size.
        executor: A `concurrent.futures` executor or a Dask `Client`, on which trials run.
        black_box: For a model that is not JAX. It is differentiated by `perturbation`, and has no
            formulas.
        tolerance: First order is recommended while the ends of its interval are within this share
            of U from Monte Carlo's.
        period: For outputs that are angles: one period for all, or a mapping from their names.
            Each is unwrapped around its estimate. Without it, an output that is found to wrap is
            unwrapped with a warning.
        k: A fixed coverage factor for first order, in place of p. The coverage that it gives is
            stated. Monte Carlo's interval is for the coverage that k gives a normal distribution.
        symbols: LaTeX for outputs, inputs and the model's local variables, as `{"q": "q_m"}`.

    Raises:
        InputError: If the inputs do not fit the model's parameters.
        ModelError: If the model cannot be traced, or is not finite at the estimates.

    >>> import autounc as au
    >>> inputs = {"U": au.Normal(5.0, 0.002, unit="V"), "I": au.Normal(0.1, 4e-5, unit="A")}
    >>> print(au.evaluate(lambda U, I: {"R": U / I}, inputs, units="ohm"))
    Uncertainty report
    ...
    R = 50.000 ± 0.028 Ω, U = 0.055 Ω (k = 1.96, p = 95 %)
    ...
    First order is quoted. Monte Carlo confirms the interval to within 0.1 % of U. ...
    """
    p, digits = float(coverage_probability(p)), whole_number("digits", digits, 1)
    if (k := fixed_factor(k, p)) is not None:
        p = min(math.erf(k / math.sqrt(2)), HIGHEST_P_FOR_K)
    if np.ndim(tolerance) or isinstance(tolerance, str | bool | None) or not 0 < tolerance < 1:
        raise InputError(
            f"tolerance={tolerance!r} must be a share of U between 0 and 1, such as 0.05 for 5 %."
        )
    if not isinstance(title, str | None):
        raise InputError(f"title={title!r} must be text.")
    if black_box and truncate:
        raise InputError("truncate=True is not available with black_box=True. Leave one out.")
    with GatheredDoubts() as stated:
        joint = as_joint(inputs)
    model = converting_to(model, units)
    inputs, smooth = wrap(joint), unwrapped(model, joint, period, black_box=black_box)
    settings = Settings(
        trials=trials,
        seed=seed,
        sampler=sampler,
        keep_samples=keep_samples,
        executor=executor,
        progress=progress,
        black_box=black_box,
    )
    started = []

    def start_on_the_draws(trace: Trace) -> None:
        count = _affordable_trials(joint, trace.outputs.size) if trials is TRIALS else trials
        started.append(first_draws(trace, joint, dataclasses.replace(settings, trials=count)))

    first, trace = _first_order(smooth, joint, truncate, black_box, start_on_the_draws)
    flat = flat_of(first).concrete("evaluate")
    outputs = flat.outputs.size
    with GatheredDoubts() as mislabelled:
        known_units = checked_units(flat.outputs, units)
    if keep_samples is None and outputs > OUTPUTS_WITH_HISTOGRAMS:
        settings = dataclasses.replace(settings, keep_samples=True)  # Validation needs intervals.
    with GatheredDoubts() as doubts:
        derived = None if black_box else derive(model, inputs, trace if smooth is model else None)
        formula, _ = chosen_symbols(derived, flat, symbols)
        if trials is TRIALS:
            settings = dataclasses.replace(settings, trials=_affordable_trials(joint, outputs))
            _warn_if_cut(joint, outputs, settings.trials)
        convolved = quick_convolution(flat)
        control = Control(flat, p, convolved)
        onlooker = control.onlooker(settings.trials_kept(outputs))
        draws = next((future.result() for future in started if not future.exception()), None)
        run = sampled(
            smooth, joint, settings, unwrap=True, trace=trace, onlooker=onlooker, drawn=draws
        ).concrete("evaluate")
        if run.found_periods:
            smooth = unwrapped(smooth, joint, dict(run.found_periods), black_box=black_box)
            first, trace = _first_order(smooth, joint, truncate, black_box)
            flat = flat_of(first).concrete("evaluate")
            convolved = quick_convolution(flat)
            control = Control(flat, p, convolved)
        for text in first.warnings:
            if text not in joint.warnings:
                warn(text)
        with np.errstate(invalid="ignore"):
            validation = compared(flat, run, p, digits, control)
        doubts[:] = [x for x in doubts if x.kind is not DoubtKind.NO_VARIANCE]
    told = distinct(stated, first.warnings, mislabelled, run.warnings, doubts)
    report = Report(
        linear=first,
        monte_carlo=MonteCarlo(run),
        validation=Validation(validation),
        formula=formula,
        convolution=Convolution(convolved) if convolved else None,
        p=p,
        k=k,
        symbols=dict(symbols or {}),
        tolerance=float(tolerance),
        units=known_units,
        title=title,
        warnings=tuple(x for x in told if x.kind is not DoubtKind.NO_VARIANCE),
        versions=_versions(),
    )
    review = Review(report)
    apart = [
        place
        for place, finding in zip(review.places, review.findings, strict=True)
        if finding.verdict is Verdict.FAILED or not finding.keeps_first_order
    ]
    curved = non_linear_inputs(smooth, flat, run, apart, trace, draws)
    return dataclasses.replace(report, non_linear_inputs=curved)


def _first_order(
    model: Model,
    joint: Joint,
    truncate: bool,
    black_box: bool,
    once_traced: Callable[[Trace], object] = bool,
) -> tuple[FirstOrder, Trace | None]:
    """Its warnings are held back, since they lapse if Monte Carlo finds that an output wraps."""
    with WithheldDoubts():
        if black_box:
            return perturbation(model, wrap(joint)), None
        return traced_linear(model, joint, truncate=truncate, once_traced=once_traced)


def _affordable_trials(joint: Joint, outputs: int) -> int:
    work = max(joint.cause_offsets[-1], _DRAWS_PER_OUTPUT * outputs)
    if work * TRIALS <= _MOST_DRAWS:
        return int(TRIALS)
    return max(_LEAST_TRIALS, int(float(f"{_MOST_DRAWS / work:.0e}")))


def _warn_if_cut(joint: Joint, outputs: int, trials: int) -> None:
    if trials < TRIALS:
        warn(
            f"With {joint.size:,} input elements and {outputs:,} output{'s' * (outputs > 1)}, "
            f"Monte Carlo was cut to {trials:,} trials to save time. Give trials= for more."
        )


def _versions() -> dict[str, str]:
    import scipy

    libraries = {library.__name__: library.__version__ for library in (jax, np, scipy)}
    return {"autounc": VERSION, **libraries, "Python": platform.python_version()}
