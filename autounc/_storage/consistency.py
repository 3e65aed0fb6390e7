"""Checks that the parts of a loaded object fit together, since a file may have been edited."""

import math
from typing import Any

import numpy as np

from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.methods.second_order import FlatSecondOrder
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.correlation.blocks import is_possible
from autounc._joint.correlation.operators import AxesBlock, Equal, Explicit, Factor
from autounc._joint.gaps import without_gaps
from autounc._joint.joint import Joint, Term
from autounc._joint.propagation.pointwise import entry_u
from autounc._joint.sparse_loading import stored
from autounc._limits import MOST_TRIALS
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._storage.codecs import expect


def has_shape(name: str, array: Any, *shape: int) -> None:
    actual = np.shape(array)
    expect(actual == shape and np.isrealobj(array), f"has {name} of shape {actual}, not {shape}")


def check_joint(joint: Joint) -> None:
    expect(len(joint.positions) == len(joint.entries), "names an input twice")
    for entry in joint.entries:
        fits = entry.value.shape == entry.shape and np.iscomplexobj(entry.value) == entry.is_complex
        good = ~np.isinf(entry.value) if entry.shape else np.isfinite(entry.value)
        expect(fits and good.all(), f"has a bad value for {entry.name!r}")
        sizes = zip(entry.axes[::-1], entry.shape[::-1], strict=False)
        fits = len(entry.axes) <= len(entry.shape) and all(not x or x.size == n for x, n in sizes)
        expect(fits, f"has labels that do not fit {entry.name!r}")
    joint = without_gaps(joint)
    for term in joint.terms:
        _check_term(joint, term)
    expect(all(joint.terms_by_cause), "has a cause with no effect")
    for cause in (*joint.causes, *(cause for tie in joint.ties for cause in tie.causes)):
        has_shape("an identity", cause.identity, 3)
        if cause.spread is not None:
            expect((cause.flat(cause.spread) > 0).all(), "has a spread that is not positive")
        if cause.basis is not None:
            has_shape("a basis", cause.basis, len(cause.basis), cause.size)
        expect((cause.flat(cause.dof) > 0).all(), "has degrees of freedom that are not positive")
        middle = cause.law.cdf(np.zeros(()), *cause.flat_parameters())
        expect(((middle >= 0) & (middle <= 1)).all(), f"has impossible {cause.law.name} parameters")
    in_blocks = [cause for block in joint.blocks for cause in block.causes]
    expect(len(set(in_blocks)) == len(in_blocks), "has a cause in two blocks")
    for block in joint.blocks:
        size = len(joint.rows_of(block.causes))  # This also fails for a cause that is not there.
        if isinstance(block, AxesBlock):
            fits = len(block.causes) == 1 and math.prod(block.sizes) == size
            expect(fits, "has a correlation that does not fit the axes of its cause")
            possible = all(map(_is_possible_factor, block.factors))
        else:
            size = len(block.causes) if block.elementwise else size
            has_shape("a block", block.matrix, size, size)
            possible = _is_possible_factor(Explicit(block.matrix))
        expect(possible, "has an impossible correlation matrix")
    for tie in joint.ties:
        size = sum(1 if tie.elementwise else cause.size for cause in tie.causes)
        has_shape("a tie", tie.matrix, size, size)
    for table in joint.tables:
        has_shape("a table's figures", [table.run, table.remainder_share, table.inherited], 3)
        has_shape("absorbed", table.absorbed, table.absorbed.size)
        has_shape("a table", table.draws, len(joint.rows_of(table.causes)), table.draws.shape[-1])
    for number in range(len(joint.entries)):
        entry_u(joint, number)


def _is_possible_factor(factor: Factor) -> bool:
    if isinstance(factor, Explicit):
        r = factor.matrix
        return np.allclose(np.diag(r), 1) and np.allclose(r, r.T) and is_possible(r)
    if isinstance(factor, Equal):
        return not factor.r.ndim and -1 / max(1, factor.size - 1) - 1e-12 <= factor.r <= 1 + 1e-12
    return not factor.length.ndim and factor.length > 0


def _check_term(joint: Joint, term: Term) -> None:
    entry, cause, effect = joint.entries[term.entry], joint.causes[term.cause], term.effect
    size = effect.u.shape[-1] if effect.dense else math.prod(effect.draw)
    fits = np.broadcast_shapes(effect.shape, entry.shape) == entry.shape and size == cause.size
    has_part = entry.is_complex or not effect.imaginary
    expect(fits and has_part, f"has a source unfit for {entry.name!r}")
    u = stored(effect.u)
    has_sign = effect.carried or effect.signed or (u >= 0).all()
    expect(np.isrealobj(u) and np.isfinite(u).all() and has_sign, f"has a bad u for {entry.name!r}")


def _check_estimates(result: Any) -> None:
    shape = (*getattr(result, "points", ()), result.outputs.size)
    has_shape("value", result.value, *shape)
    has_shape("u", result.u, *shape)
    # A sweep may have left points out.
    good = np.isfinite(result.value) | (hasattr(result, "points") & np.isnan(result.value))
    expect(good.all() and not (result.u < 0).any(), "has a bad value or u")


def check_first_order(result: FlatFirstOrder) -> None:
    _check_estimates(result)
    *points, outputs = result.value.shape
    for number, (entry, rows) in enumerate(zip(result.joint.entries, result.rows, strict=True)):
        if rows is not None:
            size = math.prod(result.input_shape(number)) * entry.parts
            has_shape(f"rows for {entry.name!r}", rows, *points, size, outputs)
    if result.known_dof is not None:
        has_shape("known_dof", result.known_dof, outputs)
        return
    if isinstance(result, FlatSecondOrder):
        size = len(result.variables)
        has_shape("slopes", result.slopes, size, outputs)
        has_shape("curvatures", result.curvatures, size, size, outputs)
        has_shape("thirds", result.thirds, size, size, outputs)
        has_shape("scale", result.scale, outputs)
        if (shaped := result.shaped) is not None:
            has_shape("derivatives", shaped.derivatives, shaped.owners.size, 3, outputs)
            has_shape("cumulants", shaped.cumulants, shaped.owners.size, 2)
        if result.passed_on is not None:
            rows = result.joint.cause_offsets[-1] + size * (size + 1) // 2
            has_shape("passed_on", result.passed_on, rows, outputs)
    # Cancellation may leave rounding that differs between machines.
    slack = np.nan_to_num(1e-6 * result.spread.scale, posinf=0.0)
    differs = abs(result.with_u().u - result.u) > 1e-9 * result.u + slack
    expect(not differs.any(), "has a u that does not follow from its inputs and sensitivities")


def _check_knots(result: Any) -> None:
    expect(len(result.knots) == result.outputs.size, "lacks the knots of some output")
    for knots in result.knots:
        has_shape("knots", knots.p, *knots.x.shape)
        rising = (np.diff(knots.x) >= 0).all() and (np.diff(knots.p) >= 0).all()
        expect(knots.x.ndim == 1 and len(knots.x) > 1 and rising, "has knots that are no cdf")


def check_monte_carlo(result: FlatMonteCarlo) -> None:
    _check_estimates(result)
    outputs, schedule, inherited = result.outputs.size, result.schedule, result.inherited
    in_order = 0 <= result.invalid < schedule.trials <= MOST_TRIALS
    expect(schedule.batch and in_order, "has bad counts")
    has_shape("errors", result.errors, 2, outputs)
    has_shape("seed", result.seed, 2 if schedule.generator is None else result.seed.size)
    kept = result.trials if result.knots is None else result.samples.shape[-1]
    has_shape("samples", result.samples, outputs, kept)
    expect(inherited.shape in ((), (outputs,)) and (inherited >= 0).all(), "has a bad inherited")
    if result.followed:
        causes, draws = result.followed
        has_shape("followed draws", draws, len(result.joint.rows_of(causes)), draws.shape[-1])
    if result.knots is None:
        expect(np.isnan(result.samples[0]).sum() == result.invalid, "miscounts invalid trials")
    elif result.knots:
        _check_knots(result)
        for knots in result.knots if schedule.sampler != "random" else ():
            has_shape("errors", knots.errors, len(knots.x))
    if result.gathered_correlation is not None:
        has_shape("correlation", result.gathered_correlation, outputs, outputs)
    if regions := result.pair_regions:
        size = outputs if regions.factors.size else 0
        has_shape("pair_regions", regions.factors, size, size)
        has_shape("the p of pair_regions", regions.p)


def check_convolution(result: FlatConvolution) -> None:
    _check_knots(result)
    has_shape("unresolved", result.unresolved, result.outputs.size)


def check_indices(indices: Any) -> None:
    _check_estimates(indices)
    for table in (indices.first, indices.total, indices.first_error, indices.total_error):
        has_shape("indices", table, len(indices.groups), indices.outputs.size)
    expect(all(0 <= n < len(indices.groups) for _, n in indices.aliases), "has a bad alias")


def check_worst_case(result: Any) -> None:
    has_shape("value", result.value, result.outputs.size)
    has_shape("terms", result.terms, len(result.sources), result.outputs.size)


def check_increment(result: Any) -> None:
    for array in (result.value, result.exact, result.differential):
        has_shape("a change", array, result.outputs.size)
