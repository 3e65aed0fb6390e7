"""What each input must achieve for an output to reach a target uncertainty."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from autounc._arguments import Width
from autounc._arrays import Array
from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._first_order.linear import linear
from autounc._first_order.result import FlatFirstOrder
from autounc._inputs.distributions import Normal
from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._inputs.quantity import NamedInputs, Quantity
from autounc._joint.correlation.statements import Reference, look_up, with_blocks
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import component_matrix, mix
from autounc._joint.propagation.pointwise import entry_components
from autounc._model.binding import Model
from autounc._results.flat import flat_of
from autounc._stated.labels import in_order_of
from autounc._stated.parameters import positive
from autounc._units.widths import is_relative, parse_width, width_factor


def allocate(
    model: Model,
    inputs: NamedInputs,
    target: Width | Mapping[str, Width],
    free: Collection[str],
    cost: Mapping[str, float] | None = None,
) -> Inputs:
    """The inputs, with the `free` uncertainties set to reach the `target` u most cheaply.

    It minimises Σ cost/u² over the free inputs, at first order.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        target: A number or text such as "1 %". With several outputs it is a limit for each, or maps
            some of their names to limits.
        free: The names of the inputs, or of single sources ("a.label"), whose u may change.
        cost: By name in `free`; 1 unless given.

    Raises:
        InputError: If the other sources alone exceed the target.

    >>> import autounc as au
    >>> inputs = {"a": au.Normal(1, 0.3), "b": au.Normal(2, 1.0)}
    >>> print(au.allocate(lambda a, b: a + b, inputs, target=0.5, free=["b"])["b"])
    Normal(value=2, u=0.4)
    """
    names = list(dict.fromkeys([free] if isinstance(free, str) else free))
    if not names:
        raise InputError("free= must name the inputs whose uncertainty may change.")
    joint = as_joint(inputs)
    names = [leaf for name in names for leaf in _free_under(joint, name)]
    joint = _with_sources_to_scale(joint, names)
    references = [look_up(joint, name) for name in names]
    _require_disjoint(references)
    first = flat_of(linear(model, wrap(joint), check=False)).concrete("allocate")
    places, limits = _targets(first, target)
    form = _quadratic_form(first, references, places, limits)
    weights = _costs(cost, names) * [_precision(joint, reference) for reference in references]

    active = np.flatnonzero(np.einsum("iim->i", form)[1:] > 0)
    if idle := [name for number, name in enumerate(names) if number not in active]:
        warn(f"{listing(idle)} has no effect at first order, so its uncertainty is left as it is.")
    kept = np.append(0, active + 1)
    form = form[np.ix_(kept, kept)]
    _require_reachable(form, limits, [first.outputs.name_at(place) for place in places])
    factors = np.ones(len(names))
    factors[active] = _cheapest(form, weights[active])
    return wrap(_rescaled(joint, references, factors))


def _free_under(joint: Joint, name: str) -> list[str]:
    """The name of a tree stands for its uncertain leaves."""
    leaves = joint.subtrees[name].names if name in joint.subtrees else ()
    return [leaf for leaf in leaves if joint.terms_by_entry[joint.positions[leaf]]] or [name]


def _with_sources_to_scale(joint: Joint, names: Sequence[str]) -> Joint:
    """A free input that is exact so far becomes a normal one."""
    inputs = wrap(joint)
    given: dict[str, Quantity] = {name: inputs[name] for name in joint.positions}
    for name in set(names).intersection(given):
        if not np.any(given[name].u):
            old = given[name]
            given[name] = Normal(old.value, 1.0, unit=old.unit, label=old.label, symbol=old.symbol)
    return dataclasses.replace(as_joint(given), trees=joint.trees)


def _require_disjoint(references: Sequence[Reference]) -> None:
    terms = [term for reference in references for term in reference.terms]
    if len(set(terms)) < len(terms) or any(reference.element for reference in references):
        raise InputError(
            f"free= must name whole inputs or their labelled sources, each once, but has "
            f"{listing(reference.text for reference in references)}."
        )


def _targets(first: FlatFirstOrder, target: Any) -> tuple[np.ndarray, np.ndarray]:
    if not np.isfinite(first.u).all():
        raise InputError("allocate needs finite sensitivity coefficients at the estimates.")
    everything = np.arange(first.outputs.size)
    if not isinstance(target, Mapping | str):
        return everything, positive("target", first.outputs.flatten("target", target))
    wanted = (
        [(*first.outputs.select(k), x) for k, x in target.items()]
        if isinstance(target, Mapping)
        else [(first.outputs, everything, target)]
    )
    limits = []
    for part, places, given in wanted:
        magnitude, scale = parse_width("target", in_order_of(part.axes, "target", given))
        if scale and not is_relative(scale):
            raise InputError(f'target={given!r} must be a plain number, or relative: "1 %".')
        limit = magnitude.reshape(-1) * width_factor(scale, first.value[places], None)
        limits.append(np.broadcast_to(limit, places.shape))
    places = np.concatenate([places for _, places, _ in wanted])
    return places, positive("target", np.concatenate(limits))


def _quadratic_form(
    first: FlatFirstOrder, references: Sequence[Reference], places: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Q, with (u/target)² = sᵀQs for each output, where s is 1 and then the free factors."""
    joint = first.joint
    free = [reference.terms for reference in references]
    fixed = [term for term in joint.terms if not any(term in terms for terms in free)]
    own = []
    for terms in [fixed, *free]:
        alone = _scaled_terms(joint, {term: float(term in terms) for term in joint.terms})
        matrix = component_matrix(alone, first.uncertain_rows, first.outputs.size)
        own.append(matrix[:, places] / limits)
    mixed = [mix(joint, rows) for rows in own]
    return np.einsum("inm,jnm->ijm", np.array(own), np.array(mixed))


def _precision(joint: Joint, reference: Reference) -> float:
    """Σ 1/u² over the elements of what a reference names."""
    u = entry_components(joint, reference.entry, reference.terms).u
    if not u.any():
        raise InputError(f"{reference.text!r} has no width to scale. Give it a first guess.")
    return float((u[u > 0] ** -2.0).sum())


def _costs(cost: Mapping[str, float] | None, names: Sequence[str]) -> np.ndarray:
    if not isinstance(cost, Mapping | None):
        raise InputError(f'cost={cost!r} must map free names to numbers: {{"{names[0]}": 2.0}}.')
    for name in cost or {}:
        if name not in names:
            raise InputError(f"cost= names {name!r}, which is not free. {suggest(name, names)}")
    return np.array([positive(f"cost[{name!r}]", (cost or {}).get(name, 1.0)) for name in names])


def _variances(form: np.ndarray, factors: np.ndarray) -> np.ndarray:
    s = np.append(1.0, factors)
    return np.einsum("i,ijm,j->m", s, form, s)


def _require_reachable(form: np.ndarray, limits: np.ndarray, names: Sequence[str]) -> None:
    from scipy.optimize import nnls

    for place in np.flatnonzero(form[0, 0] >= 1).tolist():
        # Correlation may let a free source cancel part of the fixed ones.
        values, vectors = np.linalg.eigh(form[..., place])
        factor = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        floor = nnls(factor[:, 1:], -factor[:, 0])[1] if len(form) > 1 else abs(factor[0, 0])
        if floor >= 1 - 1e-12:
            raise InputError(
                f"target={limits[place]:.6g} is out of reach for {names[place]}: the other "
                f"sources set a floor of u = {floor * limits[place]:.6g}. Free more inputs, or "
                "raise the target."
            )


def _cheapest(form: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The factors s that minimise Σ weight/s² with every sᵀQs at most 1."""
    from scipy.optimize import minimize

    if not len(weights):
        return weights
    # Lagrange's solution for one output and no correlation, which otherwise starts the search.
    diagonal = np.einsum("iim->im", form)[1:]
    shape = (weights / diagonal.sum(axis=1)) ** 0.25
    room = np.where(form[0, 0] < 1, 1 - form[0, 0], 1.0)
    start = shape / np.sqrt((shape**2 @ diagonal / room).max())
    if form.shape[-1] == 1 and not np.triu(form[..., 0], 1).any():
        return start
    shares = weights / start**2 / (weights / start**2).sum()

    def slack_slopes(t: np.ndarray) -> np.ndarray:
        s = start * np.exp(t)
        return -2 * s * np.einsum("ijm,j->mi", form, np.append(1.0, s))[:, 1:]

    found = minimize(
        lambda t: shares @ np.exp(-2 * t),
        np.zeros(len(start)),
        jac=lambda t: -2 * shares * np.exp(-2 * t),
        bounds=[(-25, 25)] * len(start),
        constraints={
            "type": "ineq",
            "fun": lambda t: 1 - _variances(form, start * np.exp(t)),
            "jac": slack_slopes,
        },
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    factors = start * np.exp(found.x)
    if abs(_variances(form, factors).max() - 1) > 1e-7 or found.x.max() > 12:
        raise InputError(
            "No cheapest allocation exists: the targets conflict, or correlated free sources "
            "cancel so that they could grow without limit. Free fewer of them."
        )
    return factors


def _scaled_terms(joint: Joint, factors: Mapping[Any, Array]) -> Joint:
    terms = (
        dataclasses.replace(t, effect=t.effect.times(factors[t])) if t in factors else t
        for t in joint.terms
    )
    return dataclasses.replace(joint, terms=tuple(terms))


def _rescaled(joint: Joint, references: Sequence[Reference], factors: np.ndarray) -> Joint:
    by_term = {t: s for r, s in zip(references, factors, strict=True) for t in r.terms}
    causes = list(joint.causes)
    for term, factor in by_term.items():
        cause = causes[term.cause]
        if len(joint.terms_by_cause[term.cause]) == 1 and not term.effect.carried:
            parameters = cause.law.rescaled(factor, *cause.parameters)
            causes[term.cause] = dataclasses.replace(cause, parameters=parameters)
    scaled = dataclasses.replace(_scaled_terms(joint, by_term), causes=tuple(causes))
    return with_blocks(scaled, scaled.blocks)
