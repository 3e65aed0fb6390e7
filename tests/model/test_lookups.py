"""Indices and tables that JAX accepts although they cannot have been meant."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations
from jax.scipy.ndimage import map_coordinates

import autounc as au
from autounc import Normal
from autounc._inputs.inputs import as_joint
from autounc._model.program.program import Program

pytestmark = pytest.mark.usefixtures("quick_compiling")

R, T = np.array([3.6, 10, 32.6]), np.array([50.0, 25, 0])
GRID = np.array([[10, 11], [13, 17]])
INDEX = np.arange(4)


def prepared(model, x):
    return Program.of(model, as_joint({"x": Normal(x, 0.01)}))


def told(match):
    return pytest.warns(au.UncertaintyWarning, match=match)


def table(x):
    return jnp.interp(x, R, T)


def stepped(x):
    return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] + table(s[1])), (0, x))[
        1
    ]


@jax.jit
def gather(x):
    """A user's function may have the name of a primitive."""
    return x + jax.random.uniform(jax.random.split(jax.random.key(0))[jnp.argmin(x) // 4])


def decayed(rate):
    term = diffrax.ODETerm(lambda t, y, _: -rate * table(t) * y / 500)
    control, saved = (
        diffrax.PIDController(1e-6, 1e-6),
        diffrax.SaveAt(ts=rate * np.array([9.0, 20.0])),
    )
    options = {"stepsize_controller": control, "saveat": saved}
    return diffrax.diffeqsolve(term, diffrax.Tsit5(), 4.0, 20.0 * rate, 0.1, 1.0, **options).ys


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [
        (lambda x: jnp.interp(x, R[::-1], T[::-1]), 12, "rising order: 10 follows 32.6.*line"),
        (lambda x: x * jnp.searchsorted(R[::-1], x), 12, "rising order"),
        (table, 40, "read at 40, outside its range from 3.6 to 32.6"),
        (table, [5, 3], "read at 3,"),
        (lambda x: jnp.interp(2 * x, R, T, left=0.0), 20, "read at 40"),
        (lambda x: jnp.interp(20.0, x, T), [1, 2, 3], "read at 20"),
        (jax.jit(jax.vmap(table)), [5, 40], "read at 40"),
        (jax.checkpoint(table), 40, "read at 40"),
        (stepped, 12, "outside its range"),
        (lambda x: jax.lax.cond(x > 0, table, jnp.sin, x), 40, "read at 40"),
        (lambda x: map_coordinates(GRID, [x, 0.5], 1), 0.5, "table of integers"),
        (lambda x: map_coordinates(1.0 * GRID, [x, 0.5], 1), 1.5, "read at 1.5"),
    ],
)
def test_a_table_that_is_misread_is_told(model, x, message):
    with told(message) as caught:
        prepared(model, x)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("model", "index"),
    [
        (lambda x: x[4], 4),
        (lambda x: x[-5], -5),
        (lambda x: x[INDEX + 1] - x[INDEX], 4),
        (lambda x: x.reshape(2, 2)[INDEX[:2], INDEX[:2] + 1], 2),
        (lambda x: sum(x[i + 1] - x[i] for i in range(4)), 4),
        (lambda x: jax.vmap(lambda i: x[i + 1])(jnp.arange(4)), 4),
        (lambda x: jax.lax.fori_loop(0, 4, lambda i, s: s + x[i + 1], 0.0), 4),
        (lambda x: jnp.asarray(T)[x[3].astype(int)] * x[0], 4),
        (lambda x: x.at[4].set(0.0), 4),
        (lambda x: jnp.zeros(4).at[INDEX + 2].add(x), 4),
        (lambda x: jax.lax.dynamic_slice(x, (3,), (2,)), 3),
    ],
)
def test_an_index_out_of_range_is_told(model, index):
    with told(f"index is out of range: {index},"):
        prepared(model, [1, 2, 3, 4.5])


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (table, [3.6, 12, 32.6]),
        (lambda x: jnp.interp(x, R, T, left=50.0, right=0.0), [1, 40]),
        (lambda x: jnp.interp(x, R, T, right="extrapolate"), 40),
        (lambda x: jnp.interp(x, R[::-1], T, period=36), 40),
        (lambda x: jnp.where(x < 30, table(x), x), [12, 40]),
        (lambda x: table(jnp.clip(x, 3.6, 32.6)), 40),
        (lambda x: jax.lax.cond(x < 30, table, jnp.sin, x), 40),
        (lambda x: jax.grad(table)(x), 12),
        (lambda x: map_coordinates(1.0 * GRID, [x, 1.0], 1), 1),
        (lambda x: map_coordinates(1.0 * GRID, [x, 1.0], 1, mode="nearest"), 3),
        (lambda x: x * map_coordinates(GRID, [x, 1.0], 0), 0.7),
        (lambda x: x[-4] + x[INDEX[::-1]] + x.at[3].set(0), [1, 2, 3, 4]),
        (lambda x: jnp.where(INDEX < 3, x[INDEX + 1], 0.0), [1, 2, 3, 4]),
        (lambda x: (INDEX < 3) * x[INDEX + 1], [1, 2, 3, 4]),
        (lambda x: x.at[INDEX + 1].get(mode="clip") + x.at[4].set(0, mode="drop"), [1, 2, 3, 4]),
        (lambda x: jnp.take(x, INDEX + 1, mode="clip") + jnp.median(x), [1, 2, 3, 4]),
        (lambda x: jax.ops.segment_sum(x, INDEX - 1, 2), [1, 2, 3, 4]),
        (lambda x: jnp.histogram(x, 2, (0, 3), weights=x)[0] + x[jnp.argmax(x)], [1, 2, 3, 4]),
        (gather, [1, 2, 3, 4]),
        (lambda x: x * jnp.digitize(x, R[::-1]), 12),
    ],
)
def test_what_is_sound_or_meant_is_quiet(model, x):
    assert prepared(model, x).doubts == ()


@pytest.mark.slow
def test_a_table_inside_a_solver():
    root = au.implicit(lambda y, x: 5 * y + table(y) - x, 100.0)
    assert prepared(root, 100).doubts == ()
    with told("outside its range"):
        prepared(root, 250)
    assert prepared(lambda x: decayed(x), 1.0).doubts == ()
    with told("outside its range"):
        prepared(lambda x: decayed(x), 2.0)


def test_both_modes_clamp_as_the_trials_do():
    def model(x):
        return (x[np.arange(50) + 1] - x[np.arange(50)]).sum()

    inputs = {"x": Normal(np.arange(50.0), 0.1)}
    for each in (model, jax.jit(model)):
        with told("out of range: 50, where the last possible is 49"):
            result = au.linear(each, inputs)
        assert (result.u, len(result.warnings)) == (close(0.1 * 2**0.5), 1)
    inside = jax.jit(lambda u: au.linear(model, {"x": Normal(np.arange(50.0), u)}).u)
    assert inside(0.1) == close(0.1 * 2**0.5)


@pytest.mark.filterwarnings("ignore:.*(zero slope|responds to|same in all)")
@pytest.mark.parametrize(
    "method",
    [
        au.linear,
        au.second_order,
        au.sweep,
        au.worst_case,
        lambda *given: au.monte_carlo(*given, trials=100),
        lambda *given: au.evaluate(*given, trials=2000),
    ],
)
def test_every_method_tells(method):
    with told("read at 40"):
        method(lambda x: x + table(x), {"x": au.Uniform(40, 0.1)})


def test_a_sweep_is_checked_at_all_its_points_and_a_fit_at_its_solution():
    with told("read at 40"):
        au.sweep(lambda x: x + table(x), {"x": Normal([5, 40, 20], 0.1)})
    with told("an input is missing"):
        au.sweep(table, {"x": Normal(np.ma.masked_greater([5, 40, 20], 35), 0.1)})

    def shifted(x, shift):
        return table(x + shift)

    x = np.array([5.0, 8, 15, 25])
    fitted = au.fit(shifted, x, Normal(table(x), 0.1), guess=[-2])
    assert fitted.invert(Normal(12.5, 0.1)).value == close(21.3)
    x[-1] = 35
    with told("read at 35"):
        au.fit(shifted, x, Normal(table(x), 0.1), guess=[1])


def test_fixed_indices_and_plain_tables_compile_nothing():
    with compilations() as seen:
        prepared(lambda x: table(x)[INDEX[:2]] + x.at[1].set(0.0)[-1], [5, 6, 7])
    assert not seen
