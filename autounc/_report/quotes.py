"""What is quoted for every flat output, worked out on arrays, and the mappings that give it out."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from autounc._budget.formatter import Formatter
from autounc._budget.notes import statement
from autounc._budget.options import Options
from autounc._budget.output_budgets import LONGEST_LISTED
from autounc._budget.rows import OutputSummary
from autounc._errors import InputError, UnknownNameError, suggest
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.student import student_cdf
from autounc._model.outputs import Outputs, element_units, unit_of
from autounc._monte_carlo.validation.comparison import SPARE_ERRORS, moments_of
from autounc._monte_carlo.validation.control_variate import few_dof_causes
from autounc._page.blocks import Unit
from autounc._page.text import plain
from autounc._report.causes import GapCause
from autounc._report.curves import Band, listed_places, long_arrays
from autounc._report.evaluated import Evaluated
from autounc._report.findings import NOISE_MARGIN, Agreement, Finding, QuotedFrom, one_row, widened
from autounc._results.flat import Method, flat_of
from autounc._results.result import Printed
from autounc._text.format_spec import formatted_array

_Item = TypeVar("_Item")
_FIGURES = ("estimate", "u", "expanded", "k", "low", "high")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Quotes:
    """Each array runs over the flat outputs."""

    outputs: Outputs
    units: Mapping[str, str]
    p: float
    # By the fields of `OutputSummary`.
    figures: dict[str, np.ndarray]
    # Of `QuotedFrom`.
    basis: np.ndarray
    # As in `Gap`.
    matters: np.ndarray
    is_of_shape: np.ndarray
    agreement: np.ndarray
    noise: np.ndarray
    # The value of a `GapCause`, or None.
    cause: np.ndarray
    # The outputs that a `Finding` has gone into.
    examined: dict[int, OutputSummary] = dataclasses.field(default_factory=dict)

    @property
    def band(self) -> Band:
        return Band(*(self.figures[name] for name in ("estimate", "u", "low", "high")))

    @property
    def methods(self) -> np.ndarray:
        is_first = self.basis == QuotedFrom.FIRST_ORDER
        return np.where(is_first, Method.FIRST_ORDER.value, Method.MONTE_CARLO.value)

    def summary(self, place: int) -> OutputSummary:
        if place in self.examined:
            return self.examined[place]
        is_first = self.basis[place] is QuotedFrom.FIRST_ORDER
        figures: dict[str, Any] = {name: float(x[place]) for name, x in self.figures.items()}
        return OutputSummary(
            self.outputs.name_at(place),
            Method.FIRST_ORDER if is_first else Method.MONTE_CARLO,
            unit_of(self.units, self.outputs, place),
            **figures,
        )

    def take(self, place: int, finding: Finding) -> None:
        """Put in what the closer look at one output has found."""
        self.examined[place] = summary = finding.recommended
        gap = finding.gap
        for name in _FIGURES:
            self.figures[name][place] = getattr(summary, name)
        self.basis[place], self.matters[place] = finding.basis, gap.matters
        self.agreement[place], self.is_of_shape[place] = gap.agreement, gap.is_of_shape
        self.cause[place] = next((blame.cause.value for blame in finding.blames), None)


def quotes_of(
    report: Evaluated, first: FlatFirstOrder, drawn: Agreement, plain: Agreement, places: np.ndarray
) -> Quotes:
    """The rule of `Finding` for the outputs at some places. Any others get first order's figures.

    Convolution takes too long for each element of a curve. So a gap is put down to the sources'
    shapes where some are not normal, and Monte Carlo finds first order's estimate and u.
    """
    run, joint, p = flat_of(report.monte_carlo), first.joint, np.array(report.p)
    known = [x.validation.moments for x in (drawn, plain)]
    of_run, (mean, u, *errors) = (moments_of(run) if x is None else x for x in known)
    is_judged = np.isin(np.arange(first.outputs.size), places)
    shaped = {n for n, cause in enumerate(joint.causes) if not cause.law.is_normal}
    has_shapes = bool(joint.tables or shaped.difference(few_dof_causes(joint)))
    gaps = abs(np.array([mean - first.value, u - first.u])) - NOISE_MARGIN * np.array(errors)
    is_shape = (gaps <= report.tolerance * first.u).all(axis=0) & ~plain.is_distrusted & has_shapes
    is_confirmed = plain.is_apart & is_shape & (drawn.shares <= report.tolerance)
    matters = plain.is_apart & ~is_confirmed & is_judged

    is_free, is_old = report.method is None, report.comparison is None
    by_shape = matters & is_shape & (is_free and not is_old)
    by_trials = matters & ~by_shape if is_free else is_judged & (report.method == "Monte Carlo")
    by_run = by_shape | by_trials
    stated = np.array(first.interval(p))
    allowances = [_allowance(stated, x.expected) for x in (drawn, plain)]
    ends = np.where(by_trials, drawn.sampled, plain.sampled)
    factor = np.where(by_run, np.where(by_trials, *allowances), 1.0)
    is_curved = by_trials & matters & ~is_shape
    for n in np.flatnonzero(is_curved & (factor > 1)).tolist():
        ends[:, n] = widened(ends[:, n], factor[n], report.p, one_row(run, n), None, True)
    if (is_wider := ~is_curved & (factor > 1)).any():
        middle = run.quantile(np.array(0.5))
        ends = np.where(is_wider, middle + factor * (ends - middle), ends)

    dof = _least_student_dof(first) if by_trials.any() else np.inf
    is_settled = (dof > 2) & ~run.unsettled
    borrowed = np.where((dof <= 4) & ~plain.is_distrusted, first.u, np.nan)
    estimate = np.where(by_trials & is_settled, of_run[0], first.value)
    u = np.where(by_trials, np.where(is_settled, of_run[1], borrowed), first.u)
    low, high = np.where(by_run, ends, stated)
    k = np.where(by_run, (high - low) / 2 / u, first.factor((1 + p) / 2))
    figures = {"estimate": estimate, "u": u, "dof": first.dof, "k": k, "low": low, "high": high}
    figures["expanded"] = np.where(by_run, (high - low) / 2, k * u)
    if report.k is not None:
        held = 1 - 2 * student_cdf(np.array(-report.k / first.scale_per_u), first.tabulated_dof())
        if by_run.any():
            reach = np.nan_to_num(report.k * u / allowances[0])
            held = np.where(by_run, run.probability(estimate - reach, estimate + reach), held)
        is_fixed, expanded = ~by_run | (np.isfinite(u) & (not is_old)), report.k * u
        fixed = {"low": estimate - expanded, "high": estimate + expanded, "expanded": expanded}
        for name, x in (fixed | {"k": report.k, "coverage": held}).items():
            figures[name] = np.where(is_fixed, x, figures.get(name, report.p))

    causes = np.where(is_shape, GapCause.NON_NORMAL.value, GapCause.NON_LINEARITY.value)
    width = np.diff(plain.expected, axis=0)[0] / 2
    return Quotes(
        outputs=first.outputs,
        units=report.units,
        p=report.p,
        figures=figures,
        basis=np.array(list(QuotedFrom))[by_shape + 2 * by_trials],
        matters=matters,
        is_of_shape=matters & is_shape,
        agreement=np.where(is_confirmed, drawn.shares, plain.shares),
        noise=np.nan_to_num(SPARE_ERRORS * plain.errors / width, posinf=0.0),
        cause=np.where(matters, causes.astype(object), np.array(None)),
    )


def _allowance(stated: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """As `Finding.allowance`, from first order's interval with and without it."""
    factor = (stated[1] - stated[0]) / (expected[1] - expected[0])
    return np.where(np.isfinite(factor), factor, 1.0)


def _least_student_dof(first: FlatFirstOrder) -> np.ndarray:
    """For each output, the least degrees of freedom of a t source that contributes."""
    least = np.full(first.u.shape, np.inf)
    for cause, terms in zip(first.joint.causes, first.joint.terms_by_cause, strict=True):
        if cause.law.is_student:
            with contextlib.suppress(InputError):  # The Jacobian was too large to keep.
                dof = np.where(first.u_from(terms) > 0, np.min(cause.parameters[0]), np.inf)
                least = np.minimum(least, dof)
    return least


class ByOutput(dict[str, _Item]):
    """Its keys are the flat names. The name or key of a whole output gives arrays of its shape."""

    def __init__(self, outputs: Outputs, items: Sequence[_Item]) -> None:
        super().__init__(zip(outputs.names, items, strict=True))
        self._outputs = outputs

    def __missing__(self, key: Any) -> Any:
        if (found := self._outputs.find(key)) is None:
            known = [leaf.name for leaf, _ in self._outputs.leaves()]
            raise UnknownNameError(f"There is no output {key!r}. {suggest(key, known)}")
        part, places = found
        if part.children:
            return part.holding([self[child.name] for child in part.children])
        is_flat = not (part.shape or part.is_complex)
        return self[self._outputs.name_at(places[0])] if is_flat else self._whole(part, places)

    def _whole(self, leaf: Outputs, places: np.ndarray) -> Any:
        """A complex output gets a last axis for its two parts."""
        items = [self[self._outputs.names[place]] for place in places]
        return np.array(items).reshape(leaf.shape + ((2,) if leaf.is_complex else ()))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or self._outputs.find(key) is not None

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._outputs, list(self.values()))

    def _named(self) -> dict[str, Any]:
        """For display: a curve is one item."""
        names = [self._outputs.name_at(place) for place in listed_places(self._outputs)]
        names += [leaf.name for leaf, _ in long_arrays(self._outputs)]
        return {name: self[name] for name in names}

    def __repr__(self) -> str:
        with np.printoptions(threshold=LONGEST_LISTED):
            return repr(self._named())


# `jax.tree.map` takes it for the plain dict that it extends.
jax.tree_util.register_pytree_node(
    ByOutput,
    lambda items: ([items[name] for name in sorted(items)], tuple(sorted(items))),
    lambda names, leaves: cast(Any, dict(zip(names, leaves, strict=True))),
)


class _Figures(NamedTuple):
    value: Any
    # NaN where the tails are too heavy for a standard uncertainty.
    u: Any
    # Half the length of the interval, and that over u.
    expanded: Any
    k: Any
    low: Any
    high: Any


class Quoted(Printed, _Figures):
    """The unrounded figures with which a report opens, for one output. They print rounded."""

    # What they are quoted from, and their flat place or their whole array.
    _origin: tuple[Quotes, int | Outputs] | None = None

    def __repr__(self) -> str:
        if self._origin is None:
            return super().__repr__()
        quotes, part = self._origin
        if isinstance(part, int):
            line = statement(quotes.summary(part), Formatter(Options()), quotes.p)
            return " ".join(plain(line).split())
        units = element_units(quotes.units, part)
        shown = ", ".join(plain((Unit(unit or "1"),)) for unit in units) if any(units) else ""
        with np.printoptions(threshold=LONGEST_LISTED, edgeitems=2, linewidth=200):
            return f"{self:.2u} {shown}".rstrip()

    def __format__(self, spec: str) -> str:
        return formatted_array(self.value, self.u, spec) if spec else str(self)


def _quoted(figures: Any, origin: tuple[Quotes, int | Outputs]) -> Quoted:
    quoted = Quoted(*figures)
    quoted._origin = origin
    return quoted


class QuotedByName(Printed, ByOutput[Quoted]):
    def __init__(self, quotes: Quotes) -> None:
        rows = np.array([quotes.figures[name] for name in _FIGURES]).T.tolist()
        super().__init__(quotes.outputs, [_quoted(x, (quotes, n)) for n, x in enumerate(rows)])
        self._quotes = quotes

    def _whole(self, leaf: Outputs, places: np.ndarray) -> Quoted:
        figures = (leaf.build(self._quotes.figures[name][places]) for name in _FIGURES)
        return _quoted(figures, (self._quotes, leaf))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._quotes,)

    def __repr__(self) -> str:
        return "\n".join(f"{name} = {figures!r}" for name, figures in self._named().items())
