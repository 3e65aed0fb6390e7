import functools

import jax
import numpy as np
import pytest
from scipy import stats

from autounc._random import variates
from autounc._random.streams import Stream, in_order, philox, seed_words


def test_philox_gives_the_known_answers_of_random123():
    ones = 0xFFFFFFFF
    for key, counter, expected in [
        ((0, 0), (0, 0, 0, 0), (0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8)),
        ((ones, ones), (ones,) * 4, (0x408F276D_41C83B0E, 0xA20BC7C6_6D5451FD)),
        (
            (0xA4093822, 0x299F31D0),
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09_94FDCCEB, 0x5001E420_24126EA1),
        ),
    ]:
        assert tuple(map(int, philox(np.array(key, np.uint32), *counter))) == expected


def test_philox_is_the_generator_of_jax_random():
    words = seed_words(12345)
    try:
        key = jax.random.wrap_key_data(words, impl="philox4x32")
    except ValueError:
        pytest.skip("this JAX has no Philox")
    theirs = jax.random.split(key, 100)
    high, low = np.asarray(jax.random.key_data(theirs), np.uint64).T
    assert (philox(words, 0, 0, 0, np.arange(100))[0] == (high << 32 | low)).all()


@functools.partial(jax.jit, static_argnums=1)
def normals(first, size):
    stream = Stream(seed_words(1), np.arange(2)[:, None], first, size)
    return in_order(stream.two_from_each_pair(variates.two_normals), size)


def test_draws_do_not_depend_on_how_trials_are_divided():
    whole = normals(0, 11)
    pieces = np.hstack([normals(0, 4), normals(4, 1), normals(5, 1), normals(6, 5)])
    assert np.allclose(pieces, whole, rtol=0, atol=1e-14)
    assert not np.isin(normals(2**33, 11), whole).any()


def test_the_two_normals_of_a_pair_are_independent():
    even, odd = stats.norm.cdf(normals(0, 200_000)).reshape(-1, 2).T
    counts = np.histogram2d(even, odd, bins=20, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-5
