"""Whether a model follows its slopes when all inputs move at once, as they do in a measurement.

Each slope of a median, a maximum or a clipped value is true, but only very near the estimates.
"""

from collections.abc import Iterator

import numpy as np

from autounc._arrays import Array
from autounc._first_order.probes import Probes
from autounc._inputs.components import deviations, mix
from autounc._inputs.copula import matrix_root
from autounc._inputs.joint import Joint

# Over whole draws of the inputs, the model must follow this share of what its slopes predict.
# Below it, u is too large by half or more; a median of many follows 0.02, and a sine at 1 rad 0.61.
FOLLOWED = 0.55
_DRAWS = 24
# Fewer will do once they have moved every output by 2u in all, and none has strayed from its slopes
# by this share of that. The rest could then hardly bring it down to `FOLLOWED`.
_LEAST_DRAWS, _STRAYED = 6, 0.1
# Past this many, normal variates take longer to draw than the model takes to run.
_MOST_FRESH = 4096


def unfollowed(probes: Probes, wanted: np.ndarray) -> np.ndarray:
    """Marks those of the wanted outputs that whole draws move much less than their slopes say."""
    point, joint = probes.point, probes.point.joint
    if joint is None or joint.entries is not point.entries:
        return np.zeros_like(wanted)
    roots, slopes = [matrix_root(block.matrix) for block in joint.blocks], point.finite_rows()
    followed, found, expected = np.zeros((3, len(point.u)))
    limits = {number: point.reach[number] * u for number, u in point.input_u.items()}
    for done, z in enumerate(_normal_scores(joint.cause_offsets[-1], probes.pairs), 1):
        steps = _clipped(joint, mix(joint, z, roots), limits)
        predicted: Array = sum(step @ slopes[number] for number, step in steps.items())
        up, down = probes.along(steps)
        predicted = np.where(np.isfinite(up - down), predicted, 0.0) / point.u
        response = np.where(np.isfinite(up - down), up - down, 0.0) / (2 * point.u)
        followed += (response * predicted).sum(axis=0)
        found += (response**2).sum(axis=0)
        expected += (predicted**2).sum(axis=0)
        is_near = (found - 2 * followed + expected <= _STRAYED**2 * expected) & (expected >= 4)
        if done * probes.pairs >= _LEAST_DRAWS and is_near[wanted].all():
            break
    # Across a pole the model goes against its slopes too, but u is not too large there.
    return wanted & (followed < FOLLOWED * expected) & (found < expected)


def _normal_scores(elements: int, draws: int) -> Iterator[np.ndarray]:
    """Some draws at a time, (elements, draws). Many elements share their sizes, but not signs."""
    generator, count = np.random.default_rng(0), elements * draws
    for _ in range(0, _DRAWS, draws):
        if count <= _MOST_FRESH:
            yield generator.normal(size=(elements, draws))
            continue
        sizes = generator.normal(size=_MOST_FRESH + 1)
        bits = np.unpackbits(np.frombuffer(generator.bytes(count // 8 + 1), np.uint8), count=count)
        z = np.resize(sizes, count)
        z *= 2 * bits.view(np.int8) - 1
        yield z.reshape(draws, elements).T


def _clipped(joint: Joint, z: np.ndarray, limits: dict[int, Array]) -> dict[int, np.ndarray]:
    """Each input's moves, (draws, elements), kept within its likely range."""
    moved = deviations(joint, np.split(z, joint.cause_offsets[1:-1]), z.shape[1])
    return {n: np.clip(moved[n].T, -limit, limit) for n, limit in limits.items()}
