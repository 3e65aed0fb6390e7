"""From the units of the inputs to SI, and from SI to the units of the outputs."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Entry, Joint, from_flat, to_flat
from autounc._joint.sparse_loading import stored
from autounc._model.batching import at_points
from autounc._model.binding import plain_value
from autounc._model.outputs import (
    Outputs,
    element_units,
    flat_vector,
    stated_units,
    take_apart,
    with_leaves,
)
from autounc._model.program.labelled_axes import lined_up
from autounc._model.trace import RecentResults, Trace
from autounc._model.units import ambiguities
from autounc._model.units.ambiguities import StatedInput, Temperatures
from autounc._model.units.dimensions import Clash, Point, Probe, flat_inputs, output_dimensions
from autounc._model.units.flow import Act, Flow, Tracked, flow_of
from autounc._model.units.slips import clashes, converted_output, with_their_units
from autounc._model.units.with_units import ModelInSI
from autounc._stated.names import element_name
from autounc._units.si import (
    PURE,
    TEMPERATURE,
    Dimension,
    SIUnit,
    as_dimension,
    derived_unit,
    in_si,
    known_in_si,
)

_CURE = (
    "Check the model and each input's unit; one without a unit is a pure number. A constant with a "
    "dimension must be an input, as in Exact(9.81, unit='m/s^2'), and conversions by hand must go. "
    "For an empirical formula, use with_units(model, units, check=False)."
)
_BARE = (
    "The model gets its inputs in SI, so a bare constant or table counts as SI too. Make it an "
    "input with its unit, as in Exact(6, unit='h'), or give check=False if it is in SI."
)
# The share by which estimates are moved, so that no two terms cancel by chance.
_NUDGE = 1e-3


def input_unit(entry: Entry) -> SIUnit:
    try:
        unit = in_si(entry.unit)
    except InputError as error:
        raise InputError(f"Input {entry.name!r}: {error}") from None
    if entry.is_complex and (unit.offset or unit.decibels):
        raise InputError(f"Input {entry.name!r} is complex, so cannot be in {entry.unit!r}.")
    return unit


def estimates_in_si(joint: Joint) -> Joint:
    """The joint as the written model sees it. Only its entries are converted."""

    def converted(entry: Entry) -> Entry:
        if not entry.unit and (text := entry.unit_attribute) and known_in_si(text) != SIUnit():
            warn(
                f"{entry.name!r} came from a DataArray whose attributes give it the unit {text!r}, "
                "but it is taken as a pure number, since attributes can outlast arithmetic. State "
                f'the unit, as in Exact(array, unit={text!r}), or give unit="1" for a pure number.',
                DoubtKind.UNITS,
            )
        if (unit := input_unit(entry)).is_coherent:
            return entry
        value = namespace(entry.value).asarray(unit.to_si(entry.value))
        return dataclasses.replace(entry, value=value, plain_type=None)

    return dataclasses.replace(joint, entries=tuple(map(converted, joint.entries)))


def _in_own_units(leaf: Outputs, array: Array) -> Array:
    """An output array in the units that its record has, from SI."""
    if len(leaf.units) == 1:
        return in_si(leaf.units[0]).from_si(array)
    xp, units = namespace(array), np.array(leaf.units, object).reshape(leaf.shape)
    total = array
    for unit in dict.fromkeys(leaf.units):
        # The other elements are kept out of a logarithm, whose NaN would spoil their derivatives.
        own = in_si(unit).from_si(xp.where(units == unit, array, 1.0))
        total = xp.where(units == unit, own, total)
    return total


class Conversion(NamedTuple):
    """The outputs with their units, and the warnings about those."""

    outputs: Outputs
    doubts: list[str]
    # The power of 2π that each output array lacks in SI.
    turns: list[np.ndarray]

    def applied(self, arrays: Sequence[Array]) -> list[Array]:
        leaves = self.outputs.leaves()
        return [
            _in_own_units(leaf, x if (turns == 1).all() else x * turns)
            for (leaf, _), x, turns in zip(leaves, arrays, self.turns, strict=True)
        ]


_conversions = RecentResults(256)


def conversion(model: ModelInSI, written: Trace, joint: Joint) -> Conversion:
    """Check a model's dimensions and settle its outputs' units, given its trace in SI."""
    if written.boxes:  # What a black box reads may have changed, which no key would show.
        return _converted(model, written, joint)
    # A power may be an input or a constant, so the result holds for these numbers only.
    digest = hashlib.sha256()
    for array in (*(entry.value for entry in joint.entries), *written.constants):
        with contextlib.suppress(TypeError):  # A tracer, or a random key.
            digest.update(np.asarray(array).tobytes())
    stated = tuple((x.name, x.unit, input_unit(x), is_traced(x.value)) for x in joint.entries)
    key = written.fingerprint.key, written.outputs.key, stated, repr(model.units), model.check
    return _conversions.get((key, digest.digest()), lambda: _converted(model, written, joint))


def _analysed(model: ModelInSI, written: Trace, joint: Joint) -> tuple[Flow | None, Probe]:
    """The units as far as the trace shows them, and a way to evaluate the model for the rest."""
    entries, flow, movable = joint.entries, None, list(written.positions)
    dimensions = [input_unit(entry).dimension for entry in entries]
    if held := [n for n, x in enumerate(dimensions) if any(x) and n not in written.positions]:
        # The model needs these as Python values, so they are bare numbers in its trace.
        at, movable = _untraced(model, joint), sorted([*held, *movable])
    else:
        units = {entries[n].name: entries[n].unit or "" for n in movable}
        at, flow = _compiled(written, joint), flow_of(written.closed, units, in_si=True)
    if written.boxes:
        # A box hides its constants, so the trace tells of the steps around it and of no output.
        flow = flow and flow._replace(outputs=[], iterates=True, is_complete=False)
        # A count or a switch must reach it as it was given.
        counts = [n for n, x in enumerate(entries) if x.plain_type and not is_traced(x.value)]
        movable = [n for n in movable if n not in counts or any(dimensions[n])]
    return flow, Probe(
        at=at,
        points=lambda: _points(joint, movable),
        dimensions={number: dimensions[number] for number in movable},
        outputs=written.outputs,
        iterates=flow is None or flow.iterates,
        is_actual=not is_traced(entries, written.constants),
    )


def _compiled(written: Trace, joint: Joint) -> Callable[[Point], np.ndarray]:
    """On concrete numbers, also inside `jit`, where traced constants get random values."""
    random = np.random.default_rng(0)
    constants = tuple(
        random.uniform(0.5, 0.9, x.shape).astype(x.dtype)
        if is_traced(x) and getattr(x.dtype, "kind", "O") in "biufc"
        else x
        for x in written.constants
    )
    with jax.core.eval_context():
        # Only counts stay at these. A sweep has those of many points, of which the first will do.
        estimates = [
            None if is_traced(x.value) else to_flat(input_unit(x).to_si(x.value))[: x.size]
            for x in joint.entries
        ]
        run = at_points(dataclasses.replace(written, constants=constants), estimates)
    return lambda point: run({number: x[None] for number, x in point.items()})[0]


def _untraced(model: ModelInSI, joint: Joint) -> Callable[[Point], np.ndarray]:
    call, entries = lined_up(model.written, joint), estimates_in_si(joint).entries

    def at(point: Point) -> np.ndarray:
        values = {
            x.name: jnp.asarray(from_flat(point[n], x.shape, x.is_complex))
            if n in point
            else plain_value(x)
            for n, x in enumerate(entries)
        }
        return flat_vector([np.asarray(x) for x in take_apart(call(values))[1]])

    return at


def _converted(model: ModelInSI, written: Trace, joint: Joint) -> Conversion:
    inputs = {entry.name: StatedInput(entry, input_unit(entry)) for entry in joint.entries}
    (flow, probe), outputs = _analysed(model, written, joint), written.outputs
    stated, spans = stated_units(outputs, model.units), probe.spans()
    doubts, leaves, turns = ambiguities.input_doubts(inputs, flow, model.check), [], []
    powers = _checked_dimensions(probe, joint, flow, doubts) if model.check else None
    stated_inputs = list(inputs.values())
    temperatures = Temperatures(probe, stated_inputs)
    for number, ((leaf, _), span) in enumerate(zip(outputs.leaves(), spans, strict=True)):
        tracked = flow.outputs[number] if flow and flow.outputs else None
        dimensions = _dimensions_of(None if powers is None else powers[span], tracked)
        labels, count = element_units(stated, leaf), span.stop - span.start
        if len(labels) != len(dimensions):
            labels, dimensions = (x * (count // len(x)) for x in (labels, dimensions))
        settled: list[str | None] = []
        factors = np.ones(len(labels))
        # A π elsewhere in the model is no part of an output that has no constant.
        has_pi = flow and flow.has_pi and tracked and (tracked.unit is None or tracked.numbers)
        for element, (label, dimension) in enumerate(zip(labels, dimensions, strict=True)):
            name = element_name(leaf.name, leaf.shape, False, element) if labels[1:] else leaf.name
            label = _label(name, label, dimension, inputs, flow)
            unit = in_si(label)
            own = slice(span.start + element, span.start + element + 1) if labels[1:] else span
            if leaf.is_complex and (unit.offset or unit.decibels):
                raise ModelError(f"{name} is complex, so cannot be in {label!r}.")
            if label and unit.dimension == TEMPERATURE:
                label, doubt = temperatures.settled(name, label, own)
                doubts.append(doubt)
            elif unit.dimension == ambiguities.RATE and not has_pi:
                factors[element], doubt = ambiguities.turns(
                    name, unit, stated_inputs, tracked, probe, own
                )
                doubts.append(doubt)
            if label and tracked and (model.check or unit.dimension == PURE):
                doubts.append(converted_output(name, label, tracked))
            elif label and not tracked and unit.dimension == PURE and unit.factor < 1:
                doubts.append(_too_large(name, label, probe, own))
            settled.append(label)
        leaves.append(leaf.in_units(settled))
        turns.append(factors.reshape(leaf.shape if labels[1:] else ()))
    return Conversion(with_leaves(outputs, leaves), list(filter(None, doubts))[:6], turns)


def _points(joint: Joint, movable: Sequence[int]) -> Iterator[Point]:
    """Near the estimates, and at them. Where they are traced, or a sweep has many, more follow."""
    entries, random = joint.entries, np.random.default_rng(0)
    varies = is_traced(entries) or any(entry.value.shape != entry.shape for entry in entries)
    for attempt in range(8 if varies else 2):
        point = {}
        for number in movable:
            entry, unit = entries[number], input_unit(entries[number])
            if is_traced(entry.value):
                spread = attempt // 2 if any(unit.dimension) else 0
                x = random.uniform(0.2, 0.9, entry.size) * 10 ** random.uniform(-spread, spread)
            else:
                points = to_flat(np.asarray(entry.value)).reshape(-1, entry.size)
                x = points[(len(points) - 1) * (0, 2, 1, 3)[attempt // 2] // 3]
                x = x if attempt % 2 else _nudged(x, joint, number, random)
            point[number] = np.asarray(unit.to_si(x))
        yield point


def _nudged(x: np.ndarray, joint: Joint, number: int, random: np.random.Generator) -> np.ndarray:
    """A term of 0 has every dimension. A pure number otherwise stays, since it may be a power."""
    widths = [stored(term.effect.u) for term in joint.terms_by_entry[number]]
    has_dimension = any(input_unit(joint.entries[number]).dimension)
    u = max((float(np.max(abs(u), initial=0)) for u in widths if not is_traced(u)), default=0.0)
    from_zero = u or _NUDGE * (has_dimension or bool(widths))
    step = np.where(x == 0, from_zero, _NUDGE * x * has_dimension)
    return x + step * random.uniform(0.3, 1.0, x.shape)


def _too_large(name: str, label: str, probe: Probe, elements: slice) -> str:
    """Without a trace, only its size shows that an angle or a ratio has been converted."""
    size = abs(probe.near_estimates[elements]).max()
    text = (
        f"The model gives {name} as {size:.4g}, which is taken as radians or a fraction and "
        f"converted to {label!r}. If the model has converted it already, take that factor out."
    )
    return text if size > 1.01 * math.tau else ""


def _checked_dimensions(
    probe: Probe, joint: Joint, flow: Flow | None, doubts: list[str]
) -> np.ndarray:
    """The powers by scaling, or NaN where the trace must tell them. It may add one doubt."""
    texts = {entry.name: entry.unit for entry in joint.entries}
    found = list(clashes(flow, texts)) if flow else []
    if flow and flow.is_complete and not found:
        return np.full((probe.spans()[-1].stop, len(PURE)), np.nan)
    powers, earlier = output_dimensions(probe), len(doubts)
    steps = [x for x in flow.steps if x.act not in (Act.ADDS, Act.MULTIPLIES)] if flow else []
    for step, text in found:
        has_constant = any(x.numbers or not x.inputs for x in step.operands)
        if isinstance(powers, Clash) or (step.is_direct and not has_constant):
            raise ModelError(f"{text} {_CURE}")
        # If scaling finds no fault, a constant in a sum only starts an iteration, or cancels.
        is_harmless = has_constant and any(x.dimension != PURE for x in step.operands)
        if not doubts[earlier:] and (
            not is_harmless or any(step.inputs <= x.inputs for x in steps)
        ):
            doubts.append(f"{text} {_BARE}")
    if isinstance(powers, Clash):
        number = next(n for n, span in enumerate(probe.spans()) if powers.element < span.stop)
        leaf = list(probe.outputs.leaves())[number][0]
        element = powers.element - probe.spans()[number].start
        name = element_name(leaf.name, leaf.shape, False, element)
        blamed = with_their_units((joint.entries[n].name for n in powers.inputs), texts)
        raise ModelError(
            f"{name} has no dimension of its own: the model joins terms of unlike dimension, or "
            f"a quantity and a bare number, where it uses {blamed}. {_CURE}"
        )
    if probe.is_actual and not doubts[earlier:]:
        stated = {n: joint.entries[n].value for n in probe.dimensions}
        if names := [joint.entries[n].name for n in flat_inputs(probe, powers, stated)]:
            doubts.append(
                f"The model does not respond to {with_their_units(names, texts)} in SI, but would "
                f"in other units, so a quantity with a dimension meets a bare constant. {_BARE}"
            )
    return powers


def _dimensions_of(powers: np.ndarray | None, tracked: Tracked | None) -> list[Any]:
    """One for a whole array, or one for each element. None where it is not known."""
    if powers is None:
        return [None]
    if np.isnan(powers).any(axis=1).all():
        return [tracked and tracked.dimension]
    rows = powers[:1] if (powers == powers[0]).all() else powers
    return [None if np.isnan(row).any() else as_dimension(row) for row in rows]


def _label(
    name: str,
    declared: str | None,
    dimension: Dimension | None,
    inputs: dict[str, StatedInput],
    flow: Flow | None,
) -> str | None:
    if dimension is None:
        return declared
    # If the model has a π or an angle, a rate may be in radians as well as in cycles.
    turns = (flow and flow.has_pi) or any(x.unit.radians for x in inputs.values())
    given = (x.entry.unit or "" for x in inputs.values() if not (turns and x.unit.has("hertz")))
    derived = derived_unit(dimension, given)
    if declared is None:
        return derived
    if as_dimension(in_si(declared).dimension) != dimension:
        texts = {name: x.entry.unit for name, x in inputs.items()}
        raise ModelError(
            f"{name} is to be in {declared!r}, which has another dimension than the model gives "
            f"it: {derived or 'that of a pure number'}, from {with_their_units(texts, texts)}. "
            f"{_CURE}"
        )
    return declared
