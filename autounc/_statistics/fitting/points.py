"""What a fit is given, checked: its points in one `Joint`, its weights, priors and bounds."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._doubts import DoubtKind
from autounc._errors import InputError
from autounc._inputs.inputs import as_joint
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import aligned, as_quantity
from autounc._joint.gaps import gaps_in, require_no_gaps, without_gaps
from autounc._joint.joint import Entry, Joint, from_flat, offsets
from autounc._joint.propagation.pointwise import entry_u
from autounc._stated.parameters import as_numbers, require, require_names
from autounc._statistics.fitting.widths import X, Y
from autounc._units.si import same_unit


class Points(NamedTuple):
    # With the entries y and x, and then one for each prior.
    data: Joint
    # For each flat element of y, whether it counts.
    kept: np.ndarray
    # The variables, if x is a tuple of several. The entry x is then unused.
    several: tuple[Array, ...] | None = None
    # For plain numbers with weights: each flat element's u, up to a factor.
    relative_u: Array | None = None
    # The parameter that each prior is about.
    priors: tuple[str, ...] = ()

    @property
    def has_x(self) -> bool:
        """A weighted mean has none, and its values come in no order."""
        return bool(self.several or self.data.entries[X].shape)

    def variables(self, places: np.ndarray, true_x: np.ndarray) -> dict[str, np.ndarray]:
        """At some flat elements of y, each real variable that has a value for each point.

        An uncertain x is taken as it was fitted, since its reading is correlated with the residual.
        """
        y, x = self.data.entries[:2]
        one = {"x": from_flat(true_x, x.shape, x.is_complex)}
        named = {f"x[{n}]": each for n, each in enumerate(self.several or ())} or one
        return {
            name: np.broadcast_to(each, y.shape).ravel()[places // y.parts]
            for name, each in named.items()
            if each.ndim and each.shape == y.shape[-each.ndim :] and each.dtype.kind != "c"
        }


def gathered(x: Any, y: Any, priors: Mapping[str, Any], omit: bool, weights: Any = None) -> Points:
    # A tuple may hold several variables, or the points of one.
    several = isinstance(x, tuple) and not holds_inputs(x) and all(map(np.ndim, x))
    variables = {f"x[{n}]": item for n, item in enumerate(x)} if several else {"x": x}
    given, _ = aligned({"y": y, **variables, "weights": weights}, broadcast=False)
    described = {"y": _listed(given["y"], omit), "x": 0.0 if several else _listed(given["x"], omit)}
    described |= {f"prior of {name}": prior for name, prior in priors.items()}
    data = as_joint(described, as_data=True, gaps=True)
    # Here a count of 0 is not exact, since its width is taken at the curve.
    doubts = (x for x in data.warnings if x.kind is not DoubtKind.ZERO_COUNT)
    data = dataclasses.replace(data, warnings=tuple(doubts))
    if data.terms_by_entry[X] and not data.terms_by_entry[Y]:
        raise InputError(
            "x is uncertain, so y must be given as an input too: Normal(y, u), even with u = 0."
        )
    for prior in data.entries[2:]:
        require_no_gaps(prior.name, prior.value)
    plain = as_joint({name: given[name] for name in variables if several}, gaps=True)
    observed = data.entries[Y]
    absent = np.zeros(observed.shape, bool)
    for entry in (*data.entries[:2], *plain.entries):
        if not omit:
            require_no_gaps(entry.name, entry.value, but_masked=True)
        absent |= _over_points(entry.name, gaps_in(entry.value), observed.shape)
    if absent.all():
        raise InputError("Every point has a missing value, so there is nothing to fit.")
    kept = np.repeat(~absent.reshape(-1), observed.parts)
    each = tuple(entry.value for entry in without_gaps(plain).entries)
    relative_u = None if weights is None else _relative_u(given["weights"], data, absent)
    return Points(without_gaps(data), kept, each if several else None, relative_u, tuple(priors))


def _relative_u(given: Any, data: Joint, absent: np.ndarray) -> Array:
    if data.terms_by_entry[Y]:
        raise InputError(
            "weights= is for plain numbers, but y has uncertainties, which give the weights. Omit "
            'weights=; if those u are right only in proportion, pass scatter="scale".'
        )
    weights = as_numbers("weights", given)
    xp = namespace(weights)
    if not weights.ndim or weights.shape != absent.shape[absent.ndim - weights.ndim :]:
        raise InputError(f"weights has the shape {weights.shape}, but y has {absent.shape}.")
    weights = xp.where(absent, 1.0, weights)
    rule = "must be finite and above 0. Give a blank the weight of the lowest standard, or mask it"
    require("weights", weights, lambda w: np.isfinite(w) & (w > 0), rule)
    return xp.repeat(weights.reshape(-1) ** -0.5, data.entries[Y].parts)


def _listed(given: Any, omit: bool) -> Any:
    """In a list, None or NaN holds the place of a missing number or input."""
    if not isinstance(given, list | tuple):
        return given
    if given and (hasattr(given[0], "as_inputs") or hasattr(given[0], "monte_carlo")):
        raise InputError(
            f"The data are a list of {type(given[0]).__name__}s. Give their outputs as inputs, as "
            'in result.as_inputs()["y"] or report.linear.as_inputs()["y"].'
        )
    if not omit:
        return given
    missing = [item is None or (isinstance(item, float) and np.isnan(item)) for item in given]
    if not any(missing):
        return given
    items = [0.0 if gap else item for item, gap in zip(given, missing, strict=True)]
    return as_quantity("A listed value", items) + np.where(missing, np.nan, 0.0)


def _over_points(name: str, gaps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which points lack a value of one variable, which may have a further axis of components."""
    if not gaps.any():
        return np.array(False)
    if gaps.shape == shape:
        return gaps
    candidates: list[Any] = []
    if gaps.ndim > len(shape):
        if gaps.shape[: len(shape)] == shape:
            candidates.append(gaps.reshape(*shape, -1).any(axis=-1))
        if gaps.shape[-len(shape) :] == shape:
            candidates.append(gaps.reshape(-1, *shape).any(axis=0))
    else:
        for padded in {
            (1,) * (len(shape) - gaps.ndim) + gaps.shape,
            gaps.shape + (1,) * (len(shape) - gaps.ndim),
        }:
            if all(n in (1, whole) for n, whole in zip(padded, shape, strict=True)):
                candidates.append(gaps.reshape(padded))
    if len(candidates) != 1:
        raise InputError(
            f"{name} has missing entries, but its shape {gaps.shape} does not say to which points "
            f"of y, of shape {shape}, they belong. Mark them in y, and fill them in {name}."
        )
    return candidates[0]


def require_parameters(keyword: str, given: Any, names: Sequence[str], example: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f'{keyword}= must be given by name: {{"{names[0]}": {example}}}.')
    require_names(keyword, given, names, "not fitted")


def places_of_priors(points: Points, parameters: Sequence[Entry]) -> np.ndarray:
    """The flat parameter that each flat element of the priors is about."""
    starts = offsets([entry.size for entry in parameters])
    known = {entry.name: (entry, start) for entry, start in zip(parameters, starts, strict=False)}
    places = [np.zeros(0, int)]
    for number, name in enumerate(points.priors, 2):
        prior, (parameter, start) = points.data.entries[number], known[name]
        if (prior.shape, prior.is_complex) != (parameter.shape, parameter.is_complex):
            raise InputError(
                f"The prior of {name!r} has {prior.value.dtype} values of shape {prior.shape}, but "
                f"its guess has {parameter.value.dtype} values of shape {parameter.shape}."
            )
        if not is_traced(u := entry_u(points.data, number)) and not u.all():
            raise InputError(
                f"The prior of {name!r} has no uncertainty. Give it one, as in Normal(1, 0.01). To "
                "fix a parameter, write its value into the curve and leave it out of guess."
            )
        places.append(start + np.arange(parameter.size))
    return np.concatenate(places)


def with_units_of_priors(
    parameters: Sequence[Entry], points: Points, units: Mapping[str, str | None]
) -> list[Entry]:
    """The parameters with their units: those given, or else those of their priors."""
    priors = dict(zip(points.priors, points.data.entries[2:], strict=True))
    entries = []
    for entry in parameters:
        own, prior = units[entry.name], priors[entry.name].unit if entry.name in priors else None
        if own and prior and not same_unit(own, prior):
            raise InputError(
                f"The prior of {entry.name!r} is in {prior!r}, but units= says {own!r}, and "
                "nothing is converted unasked. Use one unit."
            )
        entries.append(dataclasses.replace(entry, unit=own or prior))
    return entries


def flat_bounds(bounds: Mapping[str, Any], parameters: Sequence[Entry]) -> Array:
    """A row of low and a row of high limits, for the flat parameters."""
    pieces = [
        _bounds_of(entry, bounds[entry.name])
        if entry.name in bounds
        else np.outer([-np.inf, np.inf], np.ones(entry.size))
        for entry in parameters
    ]
    return namespace(*pieces).concatenate(pieces, axis=1)


def _bounds_of(entry: Entry, given: Any) -> Array:
    name = f"bounds[{entry.name!r}]"
    if entry.is_complex:
        raise InputError(f"{entry.name!r} is complex, so it has no bounds. Fit its parts apart.")
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"{name}={given!r} must be (low, high), with None for no limit.")
    low, high = (
        as_numbers(name, none if limit is None else limit)
        for limit, none in zip(given, (-np.inf, np.inf), strict=True)
    )
    xp = namespace(low, high)
    try:
        low, high = (xp.broadcast_to(limit, entry.shape) for limit in (low, high))
    except ValueError:
        raise InputError(f"{name} must be numbers, or have the shape {entry.shape}.") from None
    rule = "must be below the high limit. To fix a parameter, write its value into the curve"
    require(f"{name}'s low limit", low, lambda low: low < high, rule)
    inside = lambda guess: (low <= guess) & (guess <= high)  # noqa: E731
    require(
        f"guess[{entry.name!r}]", entry.value, inside, "is outside its bounds. Start within them"
    )
    return xp.stack([low.reshape(-1), high.reshape(-1)])
