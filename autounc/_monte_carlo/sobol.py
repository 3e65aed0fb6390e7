"""Variance-based sensitivity indices: the budget of a non-linear model.

Two independent sets of draws A and B are mixed, one group of sources at a time. First-order
indices use Saltelli's 2010 estimator, and total ones Jansen's.
"""

import collections
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from autounc._arguments import PerOutput, Progress, Seed
from autounc._arrays import Array, is_traced, keyword_pytree, nonzero, pytree, static
from autounc._doubts import GatheredDoubts, warn
from autounc._errors import InputError, ModelError, UnknownNameError, explained_nan, suggest
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.correlation.blocks import connected
from autounc._joint.correlation.copula import is_student_in_ensemble
from autounc._joint.joint import Joint
from autounc._limits import MOST_TRIALS, WORKING_ELEMENTS, power_of_two_below
from autounc._model.binding import Model
from autounc._model.outputs import Outputs
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel
from autounc._monte_carlo.checks import warn_of_inputs
from autounc._monte_carlo.drawing.sampling import Sampler, Sampling
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._monte_carlo.method import trial_count
from autounc._monte_carlo.run import MOST_INVALID
from autounc._monte_carlo.trials import Chunk, outputs_of
from autounc._progress import reporter
from autounc._random.streams import seed_words
from autounc._results.flat import FlatEstimates
from autounc._results.result import Estimated, Printed
from autounc._stated.names import set_apart
from autounc._tuning import Tuning


class _ByGroup(dict[str, Any]):
    """A member's name finds its group."""

    def __init__(self, items: Mapping[str, Any], find: Callable[[str], str | None]) -> None:
        super().__init__(items)
        self._find = find

    def __missing__(self, name: str) -> Any:
        if (group := self._find(name)) is None:
            raise UnknownNameError(f"There is no index for {name!r}. {suggest(name, self)}")
        return self[group]


@keyword_pytree
class FlatSobolIndices(FlatEstimates):
    u: Array
    # (groups, outputs): the first-order and total indices, and their standard errors.
    first: Array
    total: Array
    first_error: Array
    total_error: Array
    # The members of each group.
    groups: tuple[tuple[str, ...], ...] = static()
    # For inputs that have shared sources only: (input, group).
    aliases: tuple[tuple[str, int], ...] = static()
    trials: int = static()
    warnings: tuple[str, ...] = static()

    @property
    def labels(self) -> list[str]:
        alone = {members[0] for members in self.groups if len(members) == 1}
        return [set_apart(", ".join(x), alone.__contains__) if x[1:] else x[0] for x in self.groups]

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        own = ("u", "first", "total", "first_error", "total_error")
        return super()._fields_at(outputs, places) | {f: getattr(self, f)[..., places] for f in own}


@pytree
class SobolIndices(Printed, Estimated[FlatSobolIndices]):
    """Shares of each output's variance, by input. Each is structured like `.value`.

    Correlated inputs form one group, named "a, b", which either member's name also finds. A source
    that several inputs share is a group under its shared name: "T", or "T (shared)" beside an
    input T.
    """

    @property
    def trials(self) -> int:
        """How many times the model ran for each input."""
        return self._flat.trials

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised on the way to this result."""
        return self._flat.warnings

    @property
    def u(self) -> PerOutput:
        """The standard deviation of each output."""
        return self._structured(self._flat.u)

    @property
    def first(self) -> Mapping[str, PerOutput]:
        """The share that would go, on average, if this input were known exactly."""
        return self._by_group(self._flat.first)

    @property
    def total(self) -> Mapping[str, PerOutput]:
        """The share that would remain if all others were known: with its interactions."""
        return self._by_group(self._flat.total)

    @property
    def first_standard_error(self) -> Mapping[str, PerOutput]:
        """The sampling error of `.first`."""
        return self._by_group(self._flat.first_error)

    @property
    def total_standard_error(self) -> Mapping[str, PerOutput]:
        """The sampling error of `.total`."""
        return self._by_group(self._flat.total_error)

    def _by_group(self, table: Array) -> Mapping[str, Any]:
        labels = self._flat.labels
        homes = {name: labels[number] for name, number in self._flat.aliases}
        homes |= {m: label for label, ms in zip(labels, self._flat.groups, strict=True) for m in ms}
        return _ByGroup(dict(zip(labels, map(self._structured, table), strict=True)), homes.get)

    def __repr__(self) -> str:
        flat, labels, lines = self._flat, self._flat.labels, []
        pairs = (flat.first, flat.first_error), (flat.total, flat.total_error)
        width = max(map(len, ["input", *labels]))
        for place, output in enumerate(self.names[:20]):
            lines.append(f"Sobol indices of {output}")
            lines.append(f"{'input':{width}}  {'first':>16}  {'total':>16}")
            for row, label in enumerate(labels):
                cells = (f"{x[row, place]:z7.4f} ± {error[row, place]:.4f}" for x, error in pairs)
                lines.append(f"{label:{width}}  {'  '.join(cells)}")
        return "\n".join(lines)


def sobol_indices(
    model: Model,
    inputs: NamedInputs,
    *,
    trials: int = 10**6,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> SobolIndices:
    """Each input's share of the outputs' variance, alone and with its interactions.

    An array is one input, and correlated sources are taken as a group.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        trials: How many times the model runs for each input. Two more such runs serve them all.
        seed: An integer or a JAX key, which fixes the result.
        progress: Whether to show a bar, or a function of the trials done and planned. By default a
            long run shows one on a terminal.

    >>> import autounc as au
    >>> indices = au.sobol_indices(lambda a, b: a * b, {"a": au.Normal(1, 1), "b": au.Normal(0, 1)})
    >>> print(f"{indices.first['b']:.1f} {indices.total['a']:.1f}")
    0.5 0.5
    """
    joint, trials, words = as_joint(inputs), trial_count(trials), seed_words(seed)
    with GatheredDoubts() as warnings:
        program = Program.of(model, joint)
        if not program.is_concrete or is_traced(words):
            raise InputError("sobol_indices needs concrete numbers. Call it outside jit and grad.")
        trace, groups = program.nearby, _groups(joint)
        # The first two rows give the plain sets A and B.
        masks = np.zeros((len(groups) + 2, len(joint.causes)), bool)
        masks[1] = True
        for row, causes in enumerate(groups.values(), 2):
            masks[row, causes] = True
        outputs = trace.outputs.size
        most = power_of_two_below(WORKING_ELEMENTS // 4 // (outputs * len(masks)))
        most = min(most, Schedule.of(joint, outputs, trials, "random").chunk(joint))
        sizes = Chunk.of(trace, most)
        size = sizes.size
        given = (Sampler.of(joint).sampling, masks, words)
        run = trace.compiled(_mixtures, sizes, *given, np.int64(0), tuning=Tuning.LONG_RUN)
        sums = _Sums()
        with reporter(progress, total=trials) as report:
            for start in range(0, trials, size):
                chunk = np.asarray(run(trace.constants, *given, np.int64(start)))
                sums.add(chunk[..., : trials - start])
                report(min(trials, start + size), trials)
        _check_invalid(trials - sums.count, trials)
        warn_of_inputs(joint)
    return SobolIndices(
        FlatSobolIndices(
            **sums.indices(),
            outputs=trace.outputs,
            groups=tuple(groups),
            aliases=_aliases(joint, groups),
            trials=trials,
            warnings=tuple(warnings),
        )
    )


def _groups(joint: Joint) -> dict[tuple[str, ...], list[int]]:
    """The causes that are varied together, under the names of those they belong to."""
    owners = []
    for number, terms in enumerate(joint.terms_by_cause):
        names = list(dict.fromkeys(joint.entries[term.entry].name for term in terms))
        is_shared = joint.causes[number].shared and len(names) > 1
        owners.append([joint.cause_name(number)] if is_shared else names)
    together = collections.defaultdict(list)
    for number, cause in enumerate(joint.causes):
        for name in owners[number]:
            together["owner", name].append(number)
        if is_student_in_ensemble(cause):
            together["ensemble", str(cause.ensemble)].append(number)
    linked = [block.causes for block in joint.blocks if block.correlates]
    sets = connected([*together.values(), *linked, *(table.causes for table in joint.tables)])
    groups = {tuple(dict.fromkeys(n for c in causes for n in owners[c])): causes for causes in sets}
    exact = zip(joint.entries, joint.terms_by_entry, strict=True)
    return groups | {(entry.name,): [] for entry, terms in exact if not terms}


def _aliases(joint: Joint, groups: dict[tuple[str, ...], list[int]]) -> tuple[tuple[str, int], ...]:
    return tuple(
        (entry.name, number)
        for entry, terms in zip(joint.entries, joint.terms_by_entry, strict=True)
        for number, causes in enumerate(groups.values())
        if terms and all(term.cause in causes for term in terms)
    )


def _mixtures(
    model: FlatModel, chunk: Chunk, sampling: Sampling, masks: Array, seed: Array, start: Array
) -> Array:
    """A kernel: the outputs where each row of `masks` takes its causes from B, the rest from A."""
    a, b = (sampling.recipe.draws(chunk.size, (seed, n)) for n in (start, start + MOST_TRIALS))

    def outputs(mask: Array) -> Array:
        return outputs_of(model, sampling.placing, a.replaced(mask, b), chunk)

    return jax.lax.map(outputs, masks)


def _check_invalid(invalid: int, trials: int) -> None:
    message = f"{invalid:,} of {trials:,} trials gave an output that is not finite."
    if invalid > MOST_INVALID * trials:
        raise ModelError(f"{message} Run monte_carlo to see where.")
    if invalid:
        warn(explained_nan(f"{message} They are left out, which may bias the indices."))


class _Sums:
    """Running sums for the estimators, and for their standard errors by the delta method."""

    def __init__(self) -> None:
        self.count = 0
        self._centre: Array = None
        self._scale: Array = None
        self._totals: list[Array] = [0.0] * 6

    def add(self, chunk: np.ndarray) -> None:
        valid = np.isfinite(chunk).all(axis=(0, 1))
        chunk = chunk if valid.all() else chunk[..., valid]
        if not chunk.size:
            return
        if self._centre is None:
            first = chunk[0, :, :1]
            self._centre = first + (chunk[:2] - first).mean(axis=(0, 2))[:, None]
            self._scale = nonzero(abs(chunk[:2] - self._centre).max(axis=(0, 2)))[:, None]
        chunk = (chunk - self._centre) / self._scale
        a, b, change = chunk[0], chunk[1], chunk[2:] - chunk[0]
        terms, square = np.stack([b * change, change**2 / 2]), (a * a + b * b) / 2
        parts = [(a + b) / 2, square, square**2, terms, terms**2, terms * square]
        self._totals = [t + part.sum(axis=-1) for t, part in zip(self._totals, parts, strict=True)]
        self.count += a.shape[-1]

    def indices(self) -> dict[str, Array]:
        mean, square, fourth, terms, terms_squared, cross = (t / self.count for t in self._totals)
        variance = np.maximum(square - mean**2, 0.0)
        index = terms / nonzero(variance)
        scatter = terms_squared - 2 * index * cross + index**2 * fourth
        error = np.sqrt(np.maximum(scatter, 0.0) / self.count) / nonzero(variance)
        scale = self._scale[:, 0]
        value, u = self._centre[:, 0] + scale * mean, scale * np.sqrt(variance)
        names = "value", "u", "first", "total", "first_error", "total_error"
        return dict(zip(names, (value, u, *index, *error), strict=True))
