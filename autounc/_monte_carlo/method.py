"""The Monte Carlo method, with a fixed number of trials or an adaptive one."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from autounc._arguments import Executor, Progress, SamplerName, Seed
from autounc._arrays import Array, is_traced
from autounc._doubts import DoubtKind, GatheredDoubts, WithheldDoubts, warn
from autounc._errors import InputError, require_choice
from autounc._inputs.distributions.discrete import warn_if_probabilities_vary
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._limits import (
    MOST_TRIALS,
    OUTPUTS_WITH_HISTOGRAMS,
    SAMPLES_KEPT,
    SAMPLES_ON_REQUEST,
    power_of_two_below,
)
from autounc._model.binding import Model
from autounc._model.boxes.black_box import black_box as boxed
from autounc._model.program.periods import Period, warn_of_wrap
from autounc._model.program.program import Program
from autounc._monte_carlo import checks
from autounc._monte_carlo.checks import inherited_variance, rarely_moved, wraps
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import SAMPLERS, Schedule, chunk_draws, places
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo
from autounc._monte_carlo.run import Run, traced_run
from autounc._monte_carlo.trials import Chunk, Evaluator, Observation, evaluator
from autounc._monte_carlo.workers import Job, require_usable
from autounc._progress import ProgressCallback, reporter
from autounc._public_calls import lenient
from autounc._random.streams import key_parts, seed_words
from autounc._results.result import coverage_probability
from autounc._stated.parameters import whole_number
from autounc._text.notation import numerical_tolerance
from autounc._threads import in_background


class _Default(int):
    """A default that can be told from the same number given on purpose."""


TRIALS = _Default(10**6)
_ADAPTIVE_START, _ADAPTIVE_CAP = 2**16, 10**8
# For a report, the default number of trials is cut to keep within this many draws: some seconds'
# work. An output has to be sorted, which costs as much as several draws.
_MOST_DRAWS, _DRAWS_PER_OUTPUT, _LEAST_TRIALS = 500_000_000, 8, 200
# For a black box that is called point by point. With the control variate so few decide a verdict,
# and they are split so that an executor can share them out.
_POINTWISE_TRIALS, _POINTWISE_BATCHES = 10_000, 32


def monte_carlo(
    model: Model,
    inputs: NamedInputs,
    *,
    trials: int = TRIALS,
    seed: Seed = 0,
    digits: int | None = None,
    sampler: SamplerName = "random",
    keep_samples: bool | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    p: float = 0.95,
    black_box: bool = False,
    period: Period | None = None,
) -> MonteCarlo:
    """Propagate distributions by random trials through the model (JCGM 101; JCGM 102 clause 7).

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        trials: How many trials to run; with `digits`, the cap.
        seed: An integer or any kind of JAX key, which fixes the result.
        digits: Go on until the mean, u and the interval are good to this many significant digits of
            u (JCGM 101 7.9).
        sampler: "random"; or "sobol" or "lhs", which have a smaller error on smooth models; or
            "jax", which takes every uniform variate from `jax.random`, with the key's generator.
        keep_samples: Whether to keep every trial. By default that is done up to a size.
        executor: A `concurrent.futures` executor or a Dask `Client`, on which trials run.
        progress: Whether to show a bar, or a function of the trials done and planned. By default a
            long run shows one on a terminal.
        p: The coverage probability of the interval that `digits` is for.
        black_box: Call the model once a trial with plain numbers, as `black_box(model)` does.
        period: For outputs that are angles: one period for all, or a mapping from their names.
            Each is unwrapped around its estimate.

    Raises:
        ModelError: If over 1 % of the trials give an output that is not finite.

    >>> import autounc as au
    >>> import jax.numpy as jnp
    >>> result = au.monte_carlo(lambda x: jnp.exp(x), {"x": au.Normal(0, 0.5)})
    >>> print(result, "[{:.1f}, {:.1f}]".format(*result.interval(0.95)))
    y = 1.13 ± 0.60 [0.4, 2.7]
    """
    settings = Settings(
        trials=trials,
        seed=seed,
        digits=digits,
        sampler=sampler,
        keep_samples=keep_samples,
        executor=executor,
        progress=progress,
        p=p,
        black_box=black_box,
    )
    program = Program.of(boxed(model) if black_box else model, as_joint(inputs), period=period)
    return MonteCarlo(sampled(program, settings).result)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `monte_carlo`, as they were given."""

    trials: int = TRIALS
    seed: Seed = 0
    digits: int | None = None
    sampler: SamplerName = "random"
    keep_samples: bool | None = None
    executor: Executor | None = None
    progress: Progress | None = None
    p: float = 0.95
    black_box: bool = False

    def spares_calls(self, program: Program) -> bool:
        """Whether to run few trials in small batches. `black_box=True` keeps to the usual ones."""
        return program.is_pointwise and not self.black_box

    def most_kept(self, outputs: int) -> int:
        """The longest run of which every trial is kept."""
        keep = self.keep_samples
        return (SAMPLES_KEPT if keep is None else SAMPLES_ON_REQUEST if keep else 0) // outputs

    def trials_kept(self, outputs: int) -> int:
        """Of a run with a fixed number of them: all, or else 0."""
        trials = trial_count(self.trials)
        return trials if trials <= self.most_kept(outputs) else 0

    def affordable(self, program: Program) -> "Settings":
        """For a run that is compared with first order, which needs an interval of every output."""
        joint, outputs, settings = program.joint, program.outputs.size, self
        work = max(joint.cause_offsets[-1], _DRAWS_PER_OUTPUT * outputs)
        trials = max(_LEAST_TRIALS, int(float(f"{_MOST_DRAWS / work:.0e}")))
        if outputs > OUTPUTS_WITH_HISTOGRAMS:
            self._require_kept(outputs, trials)
            settings = dataclasses.replace(settings, keep_samples=True)
        if self.trials is TRIALS and self.spares_calls(program):
            return dataclasses.replace(settings, trials=min(trials, _POINTWISE_TRIALS))
        if self.trials is not TRIALS or work * TRIALS <= _MOST_DRAWS:
            return settings
        if trials < TRIALS:
            noun = "output" if outputs == 1 else "outputs"
            warn(
                f"With {joint.size:,} input elements and {outputs:,} {noun}, Monte Carlo was cut "
                f"to {trials:,} trials to save time. Give trials= for more.",
                DoubtKind.TRIALS,
            )
        return dataclasses.replace(settings, trials=trials)

    def _require_kept(self, outputs: int, usual: int) -> None:
        """So many outputs have no histograms, and so have intervals only from all their trials."""
        most, cures = SAMPLES_ON_REQUEST // outputs, []
        if most < usual and (self.trials is TRIALS or trial_count(self.trials) > most):
            cures.append("use linear and monte_carlo, which need no intervals")
        elif self.trials is not TRIALS and trial_count(self.trials) > most:
            cures.append(f"leave out trials=, which gives {usual:,}")
        if self.keep_samples is not None and not self.keep_samples:
            cures.append("leave out keep_samples=False")
        if cures:
            raise InputError(
                f"A report on {outputs:,} outputs keeps every trial, and has room for {most:,} of "
                f"them. Return at most {OUTPUTS_WITH_HISTOGRAMS:,} outputs, or "
                f"{' and '.join(cures)}."
            )

    def seed_and_generator(self) -> tuple[Array, Any]:
        return key_parts(self.seed) if self.sampler == "jax" else (seed_words(self.seed), None)


def first_draws(program: Program, settings: Settings) -> Callable[[], np.ndarray | None]:
    """Start on another core the first chunk of draws that `sampled` will make. Call to wait.

    That compiles their code. Whatever is wrong is left for `sampled` to find and report.
    """
    joint = program.joint
    is_local = settings.executor is None and program.is_concrete and not is_traced(settings.seed)
    is_random = settings.sampler in ("random", "jax") and joint.causes
    if program.trace.boxes or not (is_local and is_random):
        return lambda: None

    @lenient
    def draw() -> np.ndarray:
        seed, generator = settings.seed_and_generator()
        schedule = Schedule.of(joint, program.outputs.size, settings.trials, "random", generator)
        size = Chunk.of(program.trace, schedule.chunk(joint)).size
        with WithheldDoubts():
            sampler = Sampler.of(joint)
        place = next(places(sampler, seed, schedule, next(schedule.batches()), size))
        return np.asarray(chunk_draws(sampler, range(len(joint.causes)), size, place))

    future = in_background(draw)
    return lambda: None if future.exception() else future.result()


class Sampled(NamedTuple):
    result: FlatMonteCarlo
    # For each output, the period with which it was found to wrap, or 0.
    periods: np.ndarray


def sampled(
    program: Program, settings: Settings, observation: Observation | None = None
) -> Sampled:
    """An `observation` sees the draws only if they are made in this process."""
    digits = None if settings.digits is None else whole_number("digits", settings.digits, 1)
    by_default = digits is not None and settings.trials is TRIALS
    trials = _ADAPTIVE_CAP if by_default else trial_count(settings.trials)
    require_choice("sampler", settings.sampler, SAMPLERS)
    require_usable(settings.executor)
    joint, outputs = program.joint, program.outputs.size
    with GatheredDoubts() as doubts:
        if digits is None:
            checks.warn_of_invalid_p(settings.p)
        job = Job(program, Sampler.of(joint), *settings.seed_and_generator())
        traced = not program.is_concrete or is_traced(job.seed)
        if (traced or settings.keep_samples) and digits is None:
            _require_room(trials, outputs, traced)
        if traced:
            _require_fixed(digits, settings.executor)
            warn_if_probabilities_vary(joint)
            schedule = Schedule.of(joint, outputs, trials, settings.sampler, job.generator)
            result = traced_run(program.nearby, job.sampler, job.seed, schedule)
            return Sampled(result, np.zeros(outputs))
        ready = evaluator(program, job.sampler, observation)
        run = _finished_run(job, ready, settings, trials, digits)
        result = run.result(inherited_variance(program, job.sampler, job.seed, run.schedule))
        effect = "so its mean, u and interval are taken across the cut, and mean nothing."
        warn_of_wrap(program.outputs, periods := wraps(result, ready), effect)
        if not periods.any():
            checks.warn_of_other_roots(result, ready)
        run.warn_of_invalid()
        checks.warn_of_inputs(joint)
        if not program.doubts:
            program.warn_if_unresolved(abs(result.value), result.u)
        checks.warn_of_rare_events(result, rarely_moved(result, ready))
        if digits is not None:
            checks.warn_of_earlier_trials(result, digits)
        if not doubts:
            checks.warn_if_unsettled(result)
    return Sampled(result.warned((*program.doubts, *doubts)), periods)


def _finished_run(
    job: Job, ready: Evaluator, settings: Settings, trials: int, digits: int | None
) -> Run:
    keep, outputs = settings.keep_samples, ready.outputs.size
    most_kept = settings.most_kept(outputs)
    start = trials if digits is None else min(trials, _ADAPTIVE_START)
    schedule = Schedule.of(job.sampler.joint, outputs, start, settings.sampler, job.generator)
    if digits is not None:
        schedule = dataclasses.replace(schedule, batch=min(schedule.batch, _ADAPTIVE_START // 2))
    if settings.spares_calls(job.program) and schedule.sampler == "random":
        batch = max(2, power_of_two_below(start // _POINTWISE_BATCHES))
        schedule = dataclasses.replace(schedule, batch=min(schedule.batch, batch))
    run = Run(job, ready, schedule, settings.executor, most_kept)
    with reporter(settings.progress, total=start) as report:
        if digits is None:
            run.extend(trials, report)
        else:
            cap = min(trials, most_kept) if keep else trials
            if schedule.sampler != "random":
                cap -= cap % schedule.batch  # Replicates stay equal.
            _adapt(run, digits, float(coverage_probability(settings.p)), cap, report)
    return run


def trial_count(trials: Any) -> int:
    trials = whole_number("trials", trials, 2)
    if trials > MOST_TRIALS:
        raise InputError(f"trials={trials:,} is past the limit of {MOST_TRIALS:,}. Use fewer.")
    return trials


def _require_room(trials: int, outputs: int, traced: bool) -> None:
    if trials * outputs > SAMPLES_ON_REQUEST:
        cure = "run it outside jit, vmap and grad" if traced else "leave out keep_samples=True"
        raise InputError(
            f"Keeping {trials:,} trials of {outputs:,} outputs is past the limit of "
            f"{SAMPLES_ON_REQUEST:,} samples. Use fewer trials, or {cure}."
        )


def _require_fixed(digits: int | None, executor: Any) -> None:
    if digits is not None or executor is not None:
        raise InputError(
            "Inside jit, vmap or grad, monte_carlo runs a fixed number of trials in this "
            "process. Leave out digits= and executor=."
        )


def _adapt(run: Run, digits: int, p: float, cap: int, report: ProgressCallback) -> None:
    """Extend the run until twice each standard error is within the numerical tolerance."""
    wanted, batch = max(_ADAPTIVE_START, 100 / (1 - p)), run.schedule.batch
    while True:
        run.extend(min(cap, -(-int(wanted) // batch) * batch), report)
        result = run.result()
        tolerance = np.array([numerical_tolerance(u, digits) for u in result.u])
        errors = np.max([*result.errors, *result.end_errors(np.array(p))], axis=0)
        excess = 2 * errors / np.where(tolerance > 0, tolerance, np.inf)
        if excess.max() <= 1:
            return
        needed = run.done * excess.max() ** 2
        if run.done >= cap:
            warn(
                f"Monte Carlo stopped at its cap of {run.done:,} trials, before "
                f"{result.outputs.name_at(int(excess.argmax()))} was good to {digits} digits. "
                f"That would take about trials={needed:.0e}; or ask for fewer digits."
            )
            return
        # Overshoot, so that a standard error that is low by chance does not end the run.
        wanted = min(1.5 * needed, 32 * run.done)
