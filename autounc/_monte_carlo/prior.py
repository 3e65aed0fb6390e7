"""Joint values of the inputs from standard normal numbers, as other libraries' samplers need."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp

from autounc._arrays import Array, special
from autounc._errors import InputError
from autounc._joint.joint import Joint, from_flat
from autounc._monte_carlo.drawing.sampling import Sampler, Sampling, variate_counts
from autounc._precision import in_hosts_precision


def normal_size(joint: Joint) -> int:
    return sum(variate_counts(joint)) + len(joint.tables)


def values_from_normal(joint: Joint, z: Array) -> dict[str, Any]:
    sampler, lead = Sampler.of(joint), z.shape[:-1]
    if z.shape[-1:] != (sampler.dimensions,):
        raise InputError(
            f"z has the shape {z.shape}, but its last axis must have the length .normal_size, "
            f"which is {sampler.dimensions}."
        )
    rows = _placed(sampler.sampling, z.reshape(math.prod(lead), sampler.dimensions).T)
    values = {
        entry.name: from_flat(x.reshape(*lead, entry.size), entry.shape, entry.is_complex)
        for entry, x in zip(joint.entries, rows, strict=True)
    }
    return joint.arguments(in_hosts_precision(values))


@jax.jit
def _placed(sampling: Sampling, z: Array) -> list[Array]:
    """Monte Carlo's own recipe, with normal scores in place of points of the unit cube."""
    recipe, count = sampling.recipe, z.shape[1]
    groups = tuple(
        dataclasses.replace(x, law=dataclasses.replace(x.law, quantile=x.law.from_normal))
        for x in recipe.groups
    )
    scores, picks = jnp.split(z, [sum(recipe.widths)])
    place = jnp.concatenate([scores, special(picks).ndtr(picks)])
    draws = dataclasses.replace(recipe, groups=groups).draws(count, place)
    draws.truth = True
    values = sampling.placing.values(draws, count)
    return [jnp.broadcast_to(x.T, (count, len(x))) for x in values]
