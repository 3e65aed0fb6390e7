"""Checks that the parts of a loaded object fit together, since a file may have been edited."""

import math
from typing import Any

import numpy as np

from autounc._files.codecs import expect
from autounc._inputs.blocks import is_possible
from autounc._inputs.components import entry_u
from autounc._inputs.joint import Joint, Term
from autounc._limits import MOST_TRIALS
from autounc._results.convolved import Convolution
from autounc._results.first_order import FirstOrder
from autounc._results.sampled import MonteCarlo
from autounc._results.second_order import SecondOrder


def has_shape(name: str, array: Any, *shape: int) -> None:
    found = np.shape(array)
    expect(found == shape and np.isrealobj(array), f"has {name} of shape {found}, not {shape}")


def check_joint(joint: Joint) -> None:
    expect(len(joint.positions) == len(joint.entries), "names an input twice")
    for entry in joint.entries:
        fits = entry.value.shape == entry.shape and np.iscomplexobj(entry.value) == entry.is_complex
        expect(fits and np.isfinite(entry.value).all(), f"has a bad value for {entry.name!r}")
    for term in joint.terms:
        _check_term(joint, term)
    expect(all(joint.terms_by_cause), "has a cause with no effect")
    for cause in joint.causes:
        expect((cause.flat(cause.dof) > 0).all(), "has degrees of freedom that are not positive")
        with np.errstate(all="ignore"):
            middle = cause.law._cdf(np.zeros(()), *cause.flat_parameters())
        expect(
            ((middle >= 0) & (middle <= 1)).all(), f"has impossible {cause.law._name} parameters"
        )
    in_blocks = [cause for block in joint.blocks for cause in block.causes]
    expect(len(set(in_blocks)) == len(in_blocks), "has a cause in two blocks")
    for block in joint.blocks:
        size = len(joint.rows_of(block.causes))
        size = len(block.causes) if block.elementwise else size
        has_shape("a block", block.matrix, size, size)
        unit = np.allclose(np.diag(block.matrix), 1) and np.allclose(block.matrix, block.matrix.T)
        expect(unit and is_possible(block.matrix), "has an impossible correlation matrix")
    for table in joint.tables:
        has_shape("a table", table.draws, len(joint.rows_of(table.causes)), table.draws.shape[-1])
    for number in range(len(joint.entries)):
        entry_u(joint, number)


def _check_term(joint: Joint, term: Term) -> None:
    entry, cause, effect = joint.entries[term.entry], joint.causes[term.cause], term.effect
    size = effect.u.shape[-1] if effect.dense else math.prod(effect.draw)
    fits = np.broadcast_shapes(effect.shape, entry.shape) == entry.shape and size == cause.size
    expect(fits and effect.imaginary <= entry.is_complex, f"has a source unfit for {entry.name!r}")
    good = np.isrealobj(effect.u) and np.isfinite(effect.u).all()
    expect(good and (effect.carried or (effect.u >= 0).all()), f"has a bad u for {entry.name!r}")


def _check_estimates(result: Any) -> None:
    shape = (*getattr(result, "_points", ()), result._outputs.size)
    has_shape("value", result._value, *shape)
    has_shape("u", result._u, *shape)
    expect(np.isfinite(result._value).all() and not (result._u < 0).any(), "has a bad value or u")


def check_first_order(result: FirstOrder) -> None:
    _check_estimates(result)
    *points, outputs = result._value.shape
    for number, (entry, rows) in enumerate(zip(result._joint.entries, result._rows, strict=True)):
        if rows is not None:
            size = math.prod(result._input_shape(number)) * (1 + entry.is_complex)
            has_shape(f"rows for {entry.name!r}", rows, *points, size, outputs)
    if result._known_dof is not None:
        has_shape("known_dof", result._known_dof, outputs)
        return
    if isinstance(result, SecondOrder):
        size = len(result._variables)
        has_shape("slopes", result._slopes, size, outputs)
        has_shape("curvatures", result._curvatures, size, size, outputs)
        has_shape("thirds", result._thirds, size, size, outputs)
        has_shape("scale", result._scale, outputs)
    # Cancellation may leave rounding that differs between machines.
    slack = np.nan_to_num(1e-6 * result._components.scale, posinf=0.0)
    differs = abs(result._with_u()._u - result._u) > 1e-9 * result._u + slack
    expect(not differs.any(), "has a u that does not follow from its inputs and sensitivities")


def _check_knots(result: Any) -> None:
    expect(len(result._knots) == result._outputs.size, "lacks the knots of some output")
    for knots in result._knots:
        has_shape("knots", knots.p, *knots.x.shape)
        rising = (np.diff(knots.x) >= 0).all() and (np.diff(knots.p) >= 0).all()
        expect(knots.x.ndim == 1 and len(knots.x) > 1 and rising, "has knots that are no cdf")


def check_monte_carlo(result: MonteCarlo) -> None:
    _check_estimates(result)
    outputs, schedule = result._outputs.size, result._schedule
    expect(
        schedule.batch and 0 <= result._invalid < schedule.trials <= MOST_TRIALS, "has bad counts"
    )
    has_shape("errors", result._errors, 2, outputs)
    has_shape("seed", result._seed, 2)
    kept = result.trials if result._knots is None else result._samples.shape[-1]
    has_shape("samples", result._samples, outputs, kept)
    expect(np.asarray(result._traceable).ndim == 2, "lacks its traceable draws")
    if result._knots is None:
        expect(np.isnan(result._samples[0]).sum() == result._invalid, "miscounts invalid trials")
    elif result._knots:
        _check_knots(result)
        for knots in result._knots if schedule.sampler != "random" else ():
            has_shape("errors", knots.errors, len(knots.x))
    if result._correlation is not None:
        has_shape("correlation", result._correlation, outputs, outputs)


def check_convolution(result: Convolution) -> None:
    _check_knots(result)
    has_shape("unresolved", result._unresolved, result._outputs.size)


def check_indices(indices: Any) -> None:
    _check_estimates(indices)
    for table in (indices._first, indices._total, indices._first_error, indices._total_error):
        has_shape("indices", table, len(indices._groups), indices._outputs.size)
    expect(all(0 <= n < len(indices._groups) for _, n in indices._aliases), "has a bad alias")


def check_worst_case(result: Any) -> None:
    has_shape("value", result._value, result._outputs.size)
    has_shape("terms", result._terms, len(result._names), result._outputs.size)


def check_increment(result: Any) -> None:
    for array in (result._value, result._exact, result._differential):
        has_shape("a change", array, result._outputs.size)


def check_validation(validation: Any) -> None:
    expect(0 < validation.p < 1 and validation.digits, "has a bad p or digits")
    for array in validation._ends:
        has_shape("ends", array, 2, validation._outputs.size)
    for comparison in filter(None, (validation.correlation, validation.region)):
        has_shape("a comparison", comparison, 3)


def check_report(report: Any) -> None:
    parts = [report.linear, report.monte_carlo, report.validation, report.convolution]
    same = len({part._outputs for part in parts if part is not None}) == 1
    expect(same and 0 < report.p < 1, "has parts that do not belong together")
