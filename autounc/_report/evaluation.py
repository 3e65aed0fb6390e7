"""The whole job in one call: first order, Monte Carlo, validation and formulas."""

import dataclasses
import math
import platform
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np

from autounc._arguments import (
    DecisionRule,
    Executor,
    Limits,
    Numbers,
    Progress,
    SamplerName,
    Seed,
    Units,
)
from autounc._budget.budget import fixed_factor
from autounc._budget.formatter import TOLERANCE, Symbols
from autounc._doubts import DoubtKind, GatheredDoubts, WithheldDoubts, distinct
from autounc._errors import InputError, require_choice
from autounc._first_order.linear import first_order
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._first_order.methods.perturbation import perturbed
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._model.binding import Model
from autounc._model.boxes.black_box import black_box as boxed
from autounc._model.outputs import Outputs
from autounc._model.program.periods import Period, as_typed
from autounc._model.program.program import Program
from autounc._model.units.with_units import converting_to
from autounc._monte_carlo.drawing.schedule import LONGEST_CHUNK
from autounc._monte_carlo.method import TRIALS, Settings, first_draws, sampled, trial_count
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo
from autounc._monte_carlo.trials import Observation
from autounc._monte_carlo.validation.comparison import FlatValidation, Validation, Verdict, compared
from autounc._monte_carlo.validation.control_variate import (
    Control,
    drawn_without_few_dof,
    few_dof_causes,
    quick_convolution,
    without_few_dof,
)
from autounc._report.causes import non_linear_inputs
from autounc._report.curves import listed_places, long_arrays, with_axes
from autounc._report.findings import Agreement
from autounc._report.report import Report
from autounc._report.review import MOST_EXAMINED
from autounc._results.result import coverage_probability
from autounc._results.selection import checked_units
from autounc._stated.parameters import whole_number
from autounc._symbolic.formula import Formula, derive
from autounc._version import VERSION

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
    method: Literal["first order", "Monte Carlo"] | None = None,
    limits: tuple[Limits | None, Limits | None] | None = None,
    rule: DecisionRule | None = None,
    along: Mapping[Any, Any] | Numbers | str | None = None,
) -> Report:
    """Propagate to first order, check that by Monte Carlo, and report what to quote.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        p: The coverage probability.
        units: The unit of all outputs, or a mapping from their names. They only label those of a
            plain model. A model from `with_units` that declares none is converted to them.
        trials: Of Monte Carlo. Unless it is given, a model with more than 500 input elements gets
            fewer than a million, with a warning, and a pointwise `black_box` gets 10,000.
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
        black_box: As `black_box(model)`, but with the coefficients of `perturbation` and a million
            trials.
        tolerance: First order is recommended while the ends of its interval are within this share
            of U from Monte Carlo's.
        period: For outputs that are angles: one period for all, or a mapping from their names.
            Each is unwrapped around its estimate. Without it, an output that is found to wrap is
            unwrapped with a warning.
        k: A fixed coverage factor, in place of p. U is then k·u, and its coverage is stated.
        symbols: LaTeX for outputs, inputs and the model's local variables, as `{"q": "q_m"}`.
        method: "first order" or "Monte Carlo", to quote that whatever the comparison finds. The
            latter gives the figures of JCGM 101, which draws few readings from Student's t.
        limits: Tolerance limits `(low, high)`, as for `conformity`. The report then has a decision.
        rule: Its decision rule, "simple" or "guarded". Without one the risk is at most 5 %.
        along: The coordinates of array outputs, as `{"E": wavelengths}`; a tuple for an image. The
            name of an input stands for its estimates, and `{"E": {"λ / nm": wavelengths}}` gives
            a title. The labels of pandas and xarray inputs are used without it.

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
    p, k = _coverage(p, k)
    digits = whole_number("digits", digits, 1)
    _require_sound(tolerance, title, black_box and truncate)
    _require_choices(method, limits, rule)
    with GatheredDoubts() as doubts:
        joint = as_joint(inputs)
        model = converting_to(boxed(model) if black_box else model, units)
        program = Program.of(model, joint, period=period)
        labels = checked_units(program.outputs, units)
        outputs = with_axes(program.outputs, along, joint)
        settings = Settings(
            trials=trials,
            seed=seed,
            sampler=sampler,
            keep_samples=keep_samples,
            executor=executor,
            progress=progress,
            black_box=black_box,
        ).affordable(program)
        methods = _by_both_methods(program, settings, p, truncate, symbols, outputs)
        if methods.periods.any():
            methods = _unwrapped(methods, settings, p, truncate, symbols, outputs)
        first, run = methods.first, methods.run
        with np.errstate(invalid="ignore"):
            validation = compared(first, run, p, digits, methods.control)
            plain = _Compared(first, run, methods.draws, validation)
            if few_dof_causes(joint):
                plain = _without_few_dof(methods, settings, p, digits, tolerance)
        agreement = Agreement.of(plain.first, plain.run, plain.validation, tolerance)
        # What only the tails of Student's t bring about is no concern of a first-order result.
        is_quoted = method == "Monte Carlo" or (method is None and agreement.is_apart.any())
        wraps = (doubt for doubt in run.warnings if doubt.kind is DoubtKind.WRAP)
        of_trials = (run if is_quoted else plain.run).warnings
        said = distinct(joint.warnings, first.warnings, doubts, wraps, of_trials)
        # A report quotes no standard deviation that does not exist, and says why.
        said = tuple(doubt for doubt in said if doubt.kind is not DoubtKind.NO_VARIANCE)
        doubts += (doubt for doubt in said if doubt not in joint.warnings)
    verdict = validation.verdict_at
    shown = listed_places(outputs) + [agreement.worst(own) for _, own in long_arrays(outputs)]
    shown = list(range(outputs.size)) if outputs.size <= MOST_EXAMINED else shown
    apart = [n for n in shown if agreement.is_apart[n] or verdict(n) is Verdict.FAILED]
    report = Report(
        linear=FirstOrder(first),
        monte_carlo=MonteCarlo(run),
        validation=Validation(validation),
        comparison=Validation(plain.validation),
        method=method,
        formula=methods.formula,
        convolution=Convolution(methods.convolved) if methods.convolved else None,
        non_linear_inputs=non_linear_inputs(
            methods.program, plain.first, plain.run, apart, plain.draws
        ),
        p=p,
        k=k,
        symbols=dict(symbols or {}),
        tolerance=float(tolerance),
        units=labels,
        title=title,
        warnings=said,
        versions=_versions(),
    )
    if limits is None:
        return report
    from autounc._statistics.conformity import conformity

    return dataclasses.replace(report, conformity=conformity(report, *limits, rule=rule))


def _coverage(p: float, k: float | None) -> tuple[float, float | None]:
    """The probability at which the methods are compared, and the fixed factor if there is one."""
    p = float(coverage_probability(p))
    if (k := fixed_factor(k, p)) is None:
        return p, None
    return min(math.erf(k / math.sqrt(2)), HIGHEST_P_FOR_K), k


def _require_sound(tolerance: float, title: str | None, truncates_black_box: bool) -> None:
    if np.ndim(tolerance) or isinstance(tolerance, str | bool | None) or not 0 < tolerance < 1:
        raise InputError(
            f"tolerance={tolerance!r} must be a share of U between 0 and 1, such as 0.05 for 5 %."
        )
    if not isinstance(title, str | None):
        raise InputError(f"title={title!r} must be text.")
    if truncates_black_box:
        raise InputError("truncate=True is not available with black_box=True. Leave one out.")


def _require_choices(method: str | None, limits: Any, rule: str | None) -> None:
    if method is not None:
        require_choice("method", method, ("first order", "Monte Carlo"))
    if rule is not None:
        require_choice("rule", rule, get_args(DecisionRule))
    if limits is None and rule is not None:
        raise InputError(f"rule={rule!r} decides on tolerance limits. Give limits=(low, high) too.")
    is_pair = isinstance(limits, tuple | list) and len(limits) == 2
    if limits is not None and not (is_pair and any(limit is not None for limit in limits)):
        raise InputError(f"limits={limits!r} must be (low, high), of which one may be None.")


class _Methods(NamedTuple):
    """What the two methods make of a program."""

    program: Program
    first: FlatFirstOrder
    formula: Formula | None
    convolved: FlatConvolution | None
    # The linearised model, which has seen the run's draws. `draws` are the first of those.
    control: Control
    draws: np.ndarray | None
    run: FlatMonteCarlo
    periods: np.ndarray


def _by_both_methods(
    program: Program,
    settings: Settings,
    p: float,
    truncate: bool,
    symbols: Mapping[str, str] | None,
    outputs: Outputs,
) -> _Methods:
    """Their doubts are left in their results, since they lapse if an output is found to wrap."""
    drawn = first_draws(program, settings)
    with WithheldDoubts():
        if settings.black_box:
            first = perturbed(program)
        else:
            first = first_order(program, truncate=truncate).concrete("evaluate")
    if outputs is not program.outputs:
        first = dataclasses.replace(first, outputs=outputs)
    formula = None if program.trace.boxes else derive(program)
    formula = Symbols(first, formula, symbols).formula
    convolved = quick_convolution(first)
    control, draws = Control(first, p, convolved), drawn()
    callback = control.draw_callback(settings.trials_kept(program.outputs.size))
    with WithheldDoubts():
        run, periods = sampled(program, settings, Observation(callback, draws))
    run = dataclasses.replace(run.concrete("evaluate"), outputs=outputs)
    return _Methods(program, first, formula, convolved, control, draws, run, periods)


def _unwrapped(methods: _Methods, *options: Any) -> _Methods:
    """Both methods again, with the periods that Monte Carlo has found."""
    outputs, places = methods.program.outputs, np.flatnonzero(methods.periods)
    text = (
        f"{outputs.first_of(places)} wraps round like an angle, and was unwrapped around its "
        f"estimate. Give period={as_typed(methods.periods[places[0]])} to say that this is "
        "meant."
    )
    again = _by_both_methods(methods.program.unwrapped(methods.periods), *options)
    doubt = outputs.doubt(text, DoubtKind.WRAP, places)
    return again._replace(run=again.run.warned((doubt, *again.run.warnings)))


class _Compared(NamedTuple):
    """First order beside one run, of which `draws` are the first draws if they are at hand."""

    first: FlatFirstOrder
    run: FlatMonteCarlo
    draws: np.ndarray | None
    validation: FlatValidation


def _without_few_dof(
    methods: _Methods, settings: Settings, p: float, digits: int, tolerance: float
) -> _Compared:
    """Both methods with normal sources in place of any from Student's t.

    The GUM allows for few readings in k, and JCGM 101 in its draws. The two differ for a straight
    model too, so that only this comparison can tell whether linearising is sound. A quarter of the
    trials will do where they leave no doubt that it is.
    """
    joint, first = methods.program.joint, without_few_dof(methods.first)
    program = dataclasses.replace(methods.program, joint=drawn_without_few_dof(joint))
    if callable(settings.progress):  # It has been told that the trials are done.
        settings = dataclasses.replace(settings, progress=False)
    control, trials = Control(first, p, drawn=program.joint), trial_count(settings.trials)
    for count in sorted({min(trials, max(LONGEST_CHUNK, trials // 4)), trials}):
        some = dataclasses.replace(settings, trials=count)
        callback = control.draw_callback(some.trials_kept(program.outputs.size))
        draws = first_draws(program, some)()
        with WithheldDoubts():
            run = sampled(program, some, Observation(callback, draws)).result.concrete("evaluate")
        validation = compared(first, run, p, digits, control)
        if not run.warnings and Agreement.of(first, run, validation, tolerance).is_clear(tolerance):
            break
    return _Compared(first, run, draws, validation)


def _versions() -> dict[str, str]:
    import scipy

    libraries = {library.__name__: library.__version__ for library in (jax, np, scipy)}
    return {"autounc": VERSION, **libraries, "Python": platform.python_version()}
