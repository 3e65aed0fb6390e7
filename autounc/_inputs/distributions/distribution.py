"""What all distributions share: keywords, checks, ways to state a width, and documentation."""

import dataclasses
import functools
import inspect
import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ParamSpec, TypeAlias, TypedDict, TypeVar

import jax.numpy as jnp
import numpy as np

from autounc._arguments import EvaluationType, Kind, Numbers, Seed, Width
from autounc._arrays import Array, Shape, frozen, namespace, nonzero, sign, snap_to_integers
from autounc._doubts import GatheredDoubts
from autounc._errors import InputError, require_choice, suggest
from autounc._inputs.quantity import Quantity, aligned
from autounc._joint.assembly.descriptions import (
    Description,
    with_checked_widths,
    with_placed_sources,
)
from autounc._joint.correlation.along_axes import Decay, stated_correlation
from autounc._joint.correlation.copula import score_root
from autounc._joint.gaps import with_stand_ins
from autounc._joint.joint import with_doubts
from autounc._joint.laws import Shaped, law_of
from autounc._joint.sources import Cause, Statement
from autounc._precision import in_hosts_precision
from autounc._random.streams import Stream, seed_words
from autounc._random.variates import in_bulk, two_normals
from autounc._stated.labels import Axes, common_axes, in_order_of, unit_attribute
from autounc._stated.parameters import (
    as_numbers,
    common_shape,
    finite,
    positive,
    probability,
    require,
    text,
)
from autounc._units.widths import WIDTHS, ScaledWidth, instrument_of, parse_width, without_pint

_Documented = TypeVar("_Documented")
_Parameters = ParamSpec("_Parameters")
_Made = TypeVar("_Made")
# A magnitude, and the text after it.
_ParsedWidth = tuple[Array, str]
_OneCorrelation: TypeAlias = Numbers | Decay

_DOCSTRING_ENTRIES = {
    "estimate": """
value: The estimate: a number, or an array. Its elements are independent but for `correlation`.
""",
    "half_width": """
half_width: The distance from the estimate to either limit. Give this or one other width.
""",
    "widths": """
u: The standard uncertainty. Like any width, it may be text such as "0.1 %", "3 mV" or
    "0.1 % of reading + 3 digits".
expanded: An expanded uncertainty, as on a certificate, with `k` or `p`.
k: The coverage factor of `expanded`.
limit: A distance that holds the deviation with the probability `p`.
p: The coverage probability of `limit` or `expanded`.
sides: 2 for a limit on both sides, or 1 for a single limit.
""",
    "keywords": """
**keywords: Those that every distribution takes:
    dof: The degrees of freedom of u. They widen the coverage factor, and not the draws.
    reliability: The relative uncertainty of u, as 0.25 or "25 %", in place of `dof`.
    unit: The input's unit, for reports and for converting widths that are text.
    full_scale: The range, for a width such as "0.05 % FS".
    step: The worth of the last digit, for a width such as "3 digits".
    label: Plain text that names the source in a budget.
    symbol: LaTeX for the input.
    kind: Either "random" or "systematic", the default.
    evaluation: Either "A", from statistics, or "B", the default.
    shared: A name. All sources with that name are one cause, such as the gain of one
        voltmeter: they get the same draw, each scaled by its own width.
    ensemble: A name for sources whose u come from one sample, and so have one dof.
    correlation: That of the elements: a matrix, one r for all pairs, a `Decay`, or a dict
        of those by the name or number of an axis. The axes' coefficients multiply, and
        an axis that is left out is independent.
""",
}
_DOCSTRING_ENTRIES["bounded"] = "\n".join(entry.strip() for entry in _DOCSTRING_ENTRIES.values())


class _Names(TypedDict, total=False):
    unit: str | None
    label: str | None
    symbol: str | None
    kind: Kind
    evaluation: EvaluationType
    shared: str | None
    ensemble: str | None
    reliability: Width | None
    correlation: _OneCorrelation | Mapping[Any, _OneCorrelation] | None


class Labels(_Names, total=False):
    """For a distribution that has `dof` among its own parameters."""

    full_scale: Width | None
    step: Width | None


class DisplayKeywords(_Names, total=False):
    """For a function that has `full_scale` and `step` among its own parameters."""

    dof: Numbers | None


class Keywords(Labels, total=False):
    """The keywords that every distribution takes."""

    dof: Numbers | None


def with_common_entries(documented: _Documented) -> _Documented:
    """Replace each docstring line such as `%(keywords)s` by the entries that it stands for."""

    def entries(line: re.Match[str]) -> str:
        return textwrap.indent(_DOCSTRING_ENTRIES[line[2]].strip(), line[1])

    if documented.__doc__:
        documented.__doc__ = re.sub(r"^( *)%\((\w+)\)s$", entries, documented.__doc__, flags=re.M)
    return documented


def _with_checked_arguments(make: Callable[_Parameters, _Made]) -> Callable[_Parameters, _Made]:
    """Take labelled arrays, Pint's quantities and gaps; and warn of shapes that look mistaken."""
    parameters = inspect.signature(make).parameters
    names = list(parameters)
    needs_value = "value" in names and parameters["value"].default is inspect.Parameter.empty

    @functools.wraps(make)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if needs_value and len(arguments) == 1 and "value" not in keywords:
            kind = type(arguments[0]).__name__
            cure = f"Write {kind}(value, ...)"
            if hasattr(arguments[0], "between"):
                cure += f", or {kind}.between(low, high)"
            raise TypeError(f"{kind} needs an estimate. {cure}.")
        if (correlation := keywords.pop("correlation", None)) is not None:
            made = checked(*arguments, **keywords)
            correlated: Quantity = arguments[0] if made is None else made
            correlated._known = _with_correlation(correlated._known, correlation)
            return made
        if all(isinstance(x, float | int | str) for x in (*arguments[1:], *keywords.values())):
            return make(*arguments, **keywords)
        places = [f"{names[n] if n < len(names) else n}" for n in range(1, len(arguments))]
        positional = dict(zip(places, arguments[1:], strict=True))
        if positional.keys() & keywords.keys():
            return make(*arguments, **keywords)  # Python has the message for this.
        with GatheredDoubts() as doubts:
            plain, waiting = without_pint(positional | keywords)
            given, axes = aligned(plain)
        build: Any = make
        # The arguments of a tabulated law are its table, and not one for each element.
        whole, gaps = (given, None) if arguments[0]._is_tabulated else with_stand_ins(given)
        whole = whole | {name: ScaledWidth(whole[name], x) for name, x in waiting.items()}
        named = {key: x for key, x in whole.items() if key not in positional}
        made = build(arguments[0], *map(whole.get, places), **named)
        quantity: Quantity = arguments[0] if made is None else made
        known = quantity._known
        if attribute := unit_attribute(next(iter(plain.values()), None)):
            known = dataclasses.replace(known, unit_attribute=attribute)
        if gaps is not None:
            known = dataclasses.replace(known, value=known.value + gaps)
        if any(axes):
            known = dataclasses.replace(known, axes=common_axes(axes, known.value.shape))
            known = with_doubts(known, doubts, issued=True)
        # Axes that are matched by name broadcast on purpose.
        quantity._known = known if _are_named(axes) else with_doubts(known, _shape_doubts(given))
        return made

    return checked


def _with_correlation(known: Description, correlation: Any) -> Description:
    with GatheredDoubts() as doubts:
        stated = stated_correlation(correlation)
    (source,) = known.sources
    source = dataclasses.replace(source, cause=source.cause.changed(correlation=stated))
    known = with_placed_sources(dataclasses.replace(known, sources=(source,)))
    return with_doubts(known, doubts, issued=True)


def _are_named(each: list[Axes]) -> bool:
    return sum(any(axis and axis.dimension for axis in axes) for axes in each) > 1


def _shape_doubts(given: Mapping[str, Any]) -> Iterator[str]:
    value = given.get("value", given.get("loc"))
    for name in WIDTHS if value is not None else ():
        width = given.get(name)
        shapes = _shape(value), _shape(width)
        if shapes == ((), (2,)):
            # A list of widths about 0 is the usual way to add independent sources to an array.
            is_reading = isinstance(value, int | float) and value != 0
            if isinstance(width, tuple) or (isinstance(width, list) and is_reading):
                yield (
                    f"One estimate with two numbers for {name} is a vector of two elements. For "
                    "unequal widths below and above, use Asymmetric(value, minus, plus). For a "
                    "vector, give an estimate for each element."
                )
        elif all(shapes):
            together = np.broadcast_shapes(*shapes)
            if np.prod(together) > max(map(np.prod, shapes)):
                yield (
                    f"The estimates have the shape {shapes[0]} and {name} has {shapes[1]}, which "
                    f"make an input of the shape {together}. Give {name} the estimates' shape, or, "
                    "if that is meant, broadcast the estimates first."
                )


def _shape(given: Any) -> tuple[int, ...]:
    """Also of a list of tracers, which NumPy would try to read."""
    if isinstance(given, list | tuple):
        return (len(given), *(_shape(given[0]) if given else ()))
    return np.shape(given)


def degrees_of_freedom(dof: Any, reliability: Any) -> Array:
    if reliability is None and dof is None:
        return np.array(np.inf)
    if reliability is None:
        dof = as_numbers("dof", dof)
        return require("dof", dof, lambda x: x > 0, "must be greater than 0; omit it for infinity")
    if dof is not None:
        raise InputError(f"dof={dof} and reliability={reliability} say the same. Give one.")
    magnitude, scale = parse_width("reliability", reliability)
    if scale not in ("", "%"):
        raise InputError(f'reliability={reliability!r} is relative: write 0.25 or "25 %".')
    magnitude = magnitude * (0.01 if scale else 1.0)
    rule = 'is the relative uncertainty of u, at most 1. Write 25 % as 0.25 or "25 %"'
    require("reliability", magnitude, lambda x: x <= 1, rule)
    # JCGM 100 G.4.2
    return namespace(magnitude).where(magnitude == 0, np.inf, 0.5 / nonzero(magnitude) ** 2)


class Distribution(Quantity, Shaped):
    """An estimate with a single source, which therefore has a density, a cdf and quantiles.

    >>> import autounc as au
    >>> print(au.Uniform.between(2, 6).cdf(3.0).round(12))
    0.25
    """

    _divisor: Array | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        with_common_entries(cls)
        for name, member in list(vars(cls).items()):
            if name == "__init__":
                setattr(cls, name, _with_checked_arguments(member))
            elif isinstance(member, classmethod) and not name.startswith("_"):
                setattr(cls, name, classmethod(_with_checked_arguments(member.__func__)))

    def _state(
        self, value: Any, widths: Sequence[_ParsedWidth], others: Sequence[Array], keywords: Any
    ) -> None:
        """Check the keywords and become `value` plus one source; see `Shaped._standardise`."""
        self._require_known(keywords)
        kind, evaluation = keywords.get("kind", "systematic"), keywords.get("evaluation", "B")
        require_choice("kind", kind, ("random", "systematic"))
        require_choice("evaluation", evaluation, ("A", "B"))
        unit, label, symbol, shared, ensemble = (
            text(key, keywords.get(key))
            for key in ("unit", "label", "symbol", "shared", "ensemble")
        )
        dof = degrees_of_freedom(keywords.get("dof"), keywords.get("reliability"))
        value = finite("value", value)
        sized = {f"width {n}" if n else "the width": w for n, (w, _) in enumerate(widths)}
        if not self._is_tabulated:
            sized |= {f"parameter {n}": other for n, other in enumerate(others, 1)}
        instrument = instrument_of(keywords.get("full_scale"), keywords.get("step"))
        spans = {"full_scale": instrument.full_scale, "step": instrument.step}
        sized |= {name: span for name, span in spans.items() if span is not None}
        shape = common_shape(value=value, dof=dof, **sized)
        if shape != value.shape:
            value = namespace(value).broadcast_to(value, shape)
        cause = Cause((), dof, law_of(type(self)), shape, kind, evaluation, shared, ensemble)
        magnitudes, scales = zip(*widths, strict=True)
        source = Statement(
            magnitudes, tuple(others), cause, scales, label, self._divisor, instrument
        )
        sources = (source if any(scales) else source.resolved(value, unit),)
        known = Description(value, sources, unit=unit, symbol=symbol)
        self._known = with_checked_widths(known) if any(scales) else known

    def _require_known(self, keywords: Any) -> None:
        for key in keywords.keys() - Keywords.__optional_keys__:
            parameters = list(inspect.signature(type(self)).parameters)[:-1]
            known = dict.fromkeys([*parameters, *sorted(Keywords.__optional_keys__)])
            # The nearest name to U is u, which is another quantity.
            cure = suggest("expanded" if key == "U" else key, known)
            raise InputError(f"{type(self).__name__} has no keyword {key!r}. {cure}")

    def _standard_width(
        self,
        ways: dict[str, Any],
        k: Any,
        p: Any,
        sides: int,
        quantile: Callable[[Array], Array],
        bounded: bool = False,
    ) -> _ParsedWidth:
        """u, from whichever one of `ways` is given, for a law with this standard quantile."""
        given = {name: width for name, width in ways.items() if width is not None}
        law = type(self).__name__
        if len(given) != 1:
            stated = " and ".join(f"{name}={width!r}" for name, width in given.items())
            problem = f"got {stated}, but takes" if given else "needs"
            raise InputError(f"{law} {problem} one of {', '.join(ways)}.")
        ((name, width),) = given.items()
        magnitude, scale = parse_width(name, width)
        coverage = {key: x for key, x in (("k", k), ("p", p)) if x is not None}
        allowed = {"expanded": [{"k"}, {"p"}], "limit": [{"p"}]}.get(name, [set()])
        if set(coverage) not in allowed or (sides != 2 and p is None):
            extra = "".join(f", {key}={x!r}" for key, x in coverage.items())
            raise InputError(
                f"{law} got {name}={width!r}{extra}. An expanded uncertainty goes with k, a limit "
                "goes with p (and sides), and other widths stand alone."
            )
        if k is not None:
            divisor = positive("k", k)
        elif p is not None:
            divisor = quantile(_cumulative(probability("p", p, one_too=bounded), sides))
        else:
            divisor = quantile(np.array(1.0)) if name == "half_width" else 1.0
        common_shape(**{name: magnitude, "its coverage": divisor})
        self._divisor = namespace(divisor).asarray(divisor)
        return magnitude / divisor, scale

    def _parts(self) -> tuple[Array, Array, tuple[Array, ...]]:
        known = self._known
        source = known.sources[0].resolved(known.value, known.unit)
        u, cause = source.effect.u, source.cause
        if source.effect.signed:
            return known.value, abs(u), cause.law.rescaled(sign(u), *cause.parameters)
        return known.value, u, cause.parameters

    def _score(self, x: Any) -> tuple[Array, Array, tuple[Array, ...]]:
        value, u, parameters = self._parts()
        x = in_order_of(self._known.axes, "x", x, "the input")
        return (as_numbers("x", x) - value) / nonzero(u), u, parameters

    def pdf(self, x: Numbers) -> Array:
        """The probability density at x; for a discrete distribution, the probability of x.

        Args:
            x: Values in the input's unit.
        """
        z, u, parameters = self._score(x)
        with np.errstate(all="ignore"):
            density = self._pdf(z, *parameters) / (1.0 if self._is_discrete else nonzero(u))
        xp = namespace(density, u)
        spike = xp.where(z == 0, 1.0 if self._is_discrete else np.inf, 0.0)
        return frozen(xp.where(u == 0, spike, density))

    def cdf(self, x: Numbers) -> Array:
        """The probability of a value at or below x.

        Args:
            x: Values in the input's unit.
        """
        z, u, parameters = self._score(x)
        with np.errstate(all="ignore"):
            below = self._cdf(z, *parameters)
        return frozen(namespace(below, u).where(u == 0, z >= 0, below))

    def quantile(self, p: Numbers) -> Array:
        """The value at which the cdf reaches p.

        Args:
            p: Probabilities from 0 to 1.
        """
        p = in_order_of(self._known.axes, "p", p, "the input")
        p = require("p", as_numbers("p", p), lambda p: (p >= 0) & (p <= 1), "must be from 0 to 1")
        value, u, parameters = self._parts()
        with np.errstate(all="ignore"):
            z = self._quantile(p, *parameters)
            return frozen(self._placed(value, u, namespace(z, u).where(u == 0, 0.0, z)))

    def sample(self, key: Seed, shape: int | Shape = ()) -> Array:
        """Random draws.

        Args:
            key: A JAX key, or an integer seed.
            shape: The leading axes of the draws. The estimate's own shape follows them.
        """
        value, u, parameters = self._parts()
        shape = (shape,) if isinstance(shape, int | np.integer) else tuple(shape)
        cause, words = self._known.sources[0].cause, seed_words(key)
        drawn = value.shape if cause.shared is None else (1,) * value.ndim
        law, size, count = cause.law, math.prod(drawn), math.prod(shape)
        if not law.is_tabulated:
            xp = namespace(*parameters)
            parameters = tuple(xp.broadcast_to(x, drawn).reshape(-1, 1) for x in parameters)
        if cause.correlation and size > 1:
            z = self._correlated_draws(words, count).T
        else:
            z = in_bulk(law.draw, words, size, count, parameters)
        return in_hosts_precision(jnp.asarray(self._placed(value, u, z.reshape(shape + drawn))))

    def _correlated_draws(self, words: Array, count: int) -> Array:
        joint = self._alone()
        cause, block = joint.causes[0], joint.along[0]
        width = joint.score_counts[0] if self._is_normal else cause.size
        scores = in_bulk(_normal_scores, words, width, count, ()).reshape(count, width).T
        if self._is_normal:
            return block.root()(scores)
        parameters = cause.mapped_parameters(lambda x: cause.flat(x)[:, None])
        return self._from_normal(score_root(joint, block)[0] @ scores, *parameters)

    def _placed(self, value: Array, u: Array, z: Array) -> Array:
        x = value + u * z
        return snap_to_integers(x, value) if self._is_discrete else x


def _normal_scores(stream: Stream) -> Array:
    return stream.two_from_each_pair(two_normals)


def _cumulative(p: Array, sides: int) -> Array:
    if sides not in (1, 2):
        raise InputError(f"sides={sides!r} must be 1 for a single limit, or 2 for ± limits.")
    if sides == 2:
        return (1 + p) / 2
    return require("p", p, lambda p: p > 0.5, "must be over 0.5 for a single limit")
