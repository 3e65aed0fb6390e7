"""A source with `correlation=` agrees with its dense matrix in every method."""

import functools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import uncertainties
import xarray as xr
from pytest import approx

import autounc as au
from autounc import Decay, InputError, Normal
from autounc._doubts import WithheldDoubts
from autounc._inputs.inputs import as_joint
from autounc._model.jacobian import routes
from autounc._model.jacobian.routes import Route
from autounc._results.flat import flat_of

pytestmark = pytest.mark.usefixtures("quick_compiling")

FORMS = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2) / 2),
    "triangular": lambda d: np.maximum(0, 1 - d),
}


def decaying(at, length, shape="exponential"):
    at = np.arange(at) if np.ndim(at) == 0 else at
    return FORMS[shape](abs(at[:, None] - at) / length)


def random_axis(random, size, kind):
    """A statement for one axis, and its matrix."""
    shape, length = random.choice(list(FORMS)), size * 10 ** random.uniform(-1.5, 0.5)
    if kind == 0:
        return Decay(length, shape), decaying(size, length, shape)
    if kind == 1:
        r = random.choice([1.0, -1 / (size - 1), random.uniform()])
        return r, r + (1 - r) * np.eye(size)
    if kind == 2:
        matrix = np.corrcoef(random.normal(size=(size, 4)))
        return matrix, matrix
    at = 700 - 2.5 * np.arange(size) if kind == 3 else random.uniform(0, size, size)
    return Decay(length, shape, at), decaying(at, length, shape)


def random_source(seed, shape):
    """Estimates, a source of them, and its covariance."""
    random = np.random.default_rng(seed)
    each = [random_axis(random, size, (seed + 3 * n) % 5) for n, size in enumerate(shape)]
    stated = {n: x for n, (x, _) in enumerate(each)}
    if len(shape) > 1 and seed % 3 == 0:
        del stated[0]
        each[0] = None, np.eye(shape[0])
    x, u = random.uniform(1, 2, shape), random.uniform(0.005, 0.01, shape)
    r = functools.reduce(np.kron, [matrix for _, matrix in each])
    source = Normal(x, u, correlation=stated, dof=9, label="lamp")
    return x, source, r * np.outer(u, u)


def filtered(x, gain):
    return gain * jnp.convolve(x.ravel() ** 2, jnp.array([1.0, -2.0, 0.5]), "same") / x.mean()


@pytest.mark.parametrize("seed", range(10))
def test_the_inputs_have_the_stated_covariance(seed):
    _, source, covariance = random_source(seed, [(7,), (4, 5), (3, 2, 4)][seed % 3])
    assert au.Inputs({"x": source}).covariance == approx(covariance, abs=1e-18)
    assert source.u.ravel() == approx(np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize(
    "route", [Route.FORWARD, Route.SPARSE, Route.LOW_RANK, Route.BLOCKWISE], ids=lambda x: x.name
)
def test_every_route_agrees_with_the_dense_matrix(route, monkeypatch):
    forced = [route] if route is Route.FORWARD else [*{route: 0, Route.BLOCKWISE: 0}]
    monkeypatch.setattr(routes, "routes_for", lambda *_: forced)

    def local(x, gain):
        return gain * jnp.convolve(x.ravel() ** 2, jnp.array([1.0, -2.0, 0.5]), "same")

    model = local if route is Route.SPARSE else filtered
    slopes = jax.jit(jax.jacfwd(model, (0, 1)))
    for seed in range(5):
        x, source, covariance = random_source(seed, (6, 8))
        result = au.linear(model, {"x": source + Normal(0, 0.001), "gain": Normal(2, 0.01)})
        of_x, of_gain = map(np.asarray, slopes(x, 2.0))
        of_x = of_x.reshape(48, 48)
        own = of_x @ covariance @ of_x.T
        expected = (
            own + np.outer(of_x.sum(1), of_x.sum(1)) * 1e-6 + np.outer(of_gain, of_gain) / 1e4
        )
        if route in (Route.SPARSE, Route.LOW_RANK):
            assert type(flat_of(result).spread).__name__ in ("_SparseSpread", "_LowRankSpread")
        assert result.u == approx(np.sqrt(np.diag(expected)), rel=1e-9)
        assert result.covariance == approx(expected, abs=1e-14)
        assert result.dof == approx(9 * (np.diag(expected) / np.diag(own)) ** 2, rel=1e-6)
        assert result.part("x.lamp").covariance == approx(own, abs=1e-14)


@pytest.mark.parametrize("shape", list(FORMS))
@pytest.mark.parametrize("size", [5, 65, 131])
def test_the_root_of_a_decay_is_exact(shape, size):
    for length in size * np.array([0.002, 0.05, 0.11, 0.112, 0.5, 3, 1e6]):
        joint = as_joint({"x": Normal(np.zeros(size), 1, correlation=Decay(length, shape))})
        root = joint.blocks[0].root()(np.eye(joint.score_counts[0]))
        assert root @ root.T == approx(decaying(size, length, shape), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs", "jax"])
def test_every_sampler_draws_the_correlation(sampler):
    stated = {0: 0.6, 1: Decay(9, "gaussian")}
    inputs = {"a": au.Uniform(0, 1), "x": Normal(np.zeros((2, 70)), 1, correlation=stated)}
    picks = [0, 5, 69, 70, 78]
    expected = np.kron([[1, 0.6], [0.6, 1]], decaying(70, 9, "gaussian"))[np.ix_(picks, picks)]
    result = au.monte_carlo(
        lambda a, x: a + x.ravel()[np.array(picks)], inputs, trials=8192, sampler=sampler, seed=1
    )
    assert result.covariance == approx(expected + 1 / 3, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda **r: au.Uniform(np.zeros(4), 1, **r),
        lambda **r: au.Arcsine.between(np.zeros(4), 1, **r),
        lambda **r: au.LogNormal([1.0, 1.2, 1.4, 1.6], 0.6, **r),
        lambda **r: au.Poisson([20.0, 30, 40, 50], **r),
        lambda **r: np.zeros(4) + au.Discrete([0, 1, 3], **r),
        lambda **r: np.zeros(4) + au.resolution(0.1, **r),
        lambda **r: au.StudentT(np.zeros(4), 1, 12, **r),
    ],
)
def test_any_shape_is_drawn_with_pearsons_r(make):
    source = make(correlation=Decay(2))
    result = au.monte_carlo(lambda x: x, {"x": source}, trials=100_000, seed=2)
    assert result.correlation == approx(decaying(4, 2), abs=0.012)
    if isinstance(source, au.Distribution):
        assert np.corrcoef(source.sample(3, 100_000).T) == approx(decaying(4, 2), abs=0.012)


def test_the_mean_of_a_long_series():
    """Σ r^|i−j| has a closed form."""
    n, r = 6000, 0.9
    exact = np.sqrt(n * (1 + r) / (1 - r) - 2 * r * (1 - r**n) / (1 - r) ** 2) / n
    source = Normal(np.zeros(n), 1, correlation=Decay(-1 / np.log(r)))
    assert au.linear(lambda x: x.mean(), {"x": source}).u == approx(exact, rel=1e-12)
    assert exact == approx(0.05623, abs=5e-6)
    assert np.mean(np.asarray(source.sample(0, 400)), 1).std() == approx(exact, rel=0.11)


@pytest.mark.parametrize("group", [None, True])
def test_the_row_of_a_budget_holds_the_covariance_within_it(group):
    r = 0.99 ** abs(np.subtract.outer(np.arange(100), np.arange(100)))
    sources = [Normal(np.ones(100), 0.01, correlation=r)]
    sources += [au.MultivariateNormal(np.ones(100), 1e-4 * r)] if group else []
    for source in sources:
        row = au.budget(au.linear(lambda x: x.mean(), {"x": source}), group=group).rows[0]
        assert (row.count, row.contribution, row.share) == approx((100, 0.01 * r.mean() ** 0.5, 1))


def test_a_budget_by_element_has_a_row_for_the_rest():
    result = au.linear(lambda x: x.sum(), {"x": Normal([1.0, 2.0], 1, correlation=0.5)})
    assert [row.share for row in au.budget(result, group=False).rows] == approx([1 / 3] * 3)
    assert [row.share for row in au.budget(result).rows] == approx([1])


def test_a_relative_source_is_a_factor_on_values_of_either_sign():
    x = np.array([2.0, -3.0]) + Normal(0, "1 %", correlation=0.5)
    assert au.Inputs({"x": x}).covariance == approx(np.array([[4, -3], [-3, 9]]) * 1e-4)
    row, *_ = au.budget(au.linear(lambda x: x.sum(), {"x": x})).rows
    assert row.contribution == approx(0.07**0.5 / 10)


def test_a_sweep_keeps_the_correlation_of_its_points():
    x, source, covariance = random_source(1, (3, 4))
    swept = au.sweep(lambda x: x**2, {"x": source})
    expected = 4 * covariance * np.outer(x, x)
    assert swept.u.ravel() == approx(np.sqrt(np.diag(expected)))
    assert swept.as_inputs().covariance == approx(expected)
    both = swept.at((0, 1)).as_inputs("a") | swept.at((2, 3)).as_inputs("b")
    assert both.covariance == approx(expected[np.ix_([1, 11], [1, 11])])
    assert (
        au.budget(au.sweep(lambda x: x, {"x": source + Normal(0, 1)}).at((0, 1))).rows[0].source
        == "lamp"
    )
    whole = au.sweep(lambda x, t: t * x.sum(), {"x": source, "t": [1.0, 2.0]}, whole="x")
    assert whole.u == approx(covariance.sum() ** 0.5 * np.array([1, 2]))


def test_a_chain_cancels_against_the_source_itself():
    _, source, covariance = random_source(0, (9,))
    inputs = au.Inputs({"x": source})
    mean = au.linear(lambda x: x.mean(), inputs).as_inputs("m")
    centred = np.eye(9) - 1 / 9
    expected = centred @ covariance @ centred
    assert au.linear(lambda x, m: x - m, inputs | mean).covariance == approx(expected, abs=1e-16)
    assert mean["m"].dof == approx(9)
    drawn = au.monte_carlo(lambda x: x.mean(), inputs, trials=20_000, seed=0).as_inputs("m")
    again = au.monte_carlo(lambda x, m: x - m, inputs | drawn, trials=20_000, seed=1)
    assert again.u == approx(np.sqrt(np.diag(expected)), rel=0.03)


def test_a_long_chain_stays_sparse():
    n, taps = 6000, np.array([0.25, 0.5, 0.25])
    inputs = {"x": Normal(np.zeros(n), 1, correlation=Decay(4))}
    smooth = au.linear(lambda x: jnp.convolve(x, taps, "valid"), inputs).as_inputs("y")
    assert smooth["y"].u == approx(np.sqrt(taps @ decaying(3, 4) @ taps))
    assert au.sweep(lambda y: 2 * y, smooth).u == approx(2 * smooth["y"].u)
    both = np.convolve(taps, [1, -1])
    steps = au.linear(lambda y: jnp.diff(y), smooth)
    assert steps.u == approx(np.sqrt(both @ decaying(4, 4) @ both))


def test_a_fit_is_generalised_least_squares():
    t = np.linspace(0, 1, 30)
    y, design = 1 + 2 * t + 0.02 * np.sin(7 * t), np.stack([t**0, t], axis=1)
    weights = np.linalg.inv(0.01 * decaying(t, 0.2))
    covariance = np.linalg.inv(design.T @ weights @ design)
    data = Normal(y, 0.1, correlation=Decay(0.2, at=t))
    with WithheldDoubts():
        found = au.fit(lambda x, a, b: a + b * x, t, data, guess={"a": 0, "b": 1}).parameters
    assert found.covariance == approx(covariance)
    assert [found["a"].value, found["b"].value] == approx(covariance @ design.T @ weights @ y)


def test_the_other_methods():
    x, u = np.array([1.0, 2.0, 3.0]), 0.1
    inputs = {"x": Normal(x, u, correlation=Decay(2))}
    dense = {"x": au.MultivariateNormal(x, u**2 * decaying(3, 2))}
    for method in (au.second_order, au.perturbation, au.convolution):
        ours, theirs = (method(lambda x: x.prod(), each) for each in (inputs, dense))
        assert (ours.value, ours.u) == approx((theirs.value, theirs.u))
    report = au.evaluate(lambda x: x.sum(), inputs, trials=5000, seed=0)
    assert report.recommendation == {"y": "first order"} and "100" in report.to_text()
    exported = au.linear(lambda x: x, inputs).to_uncertainties()
    assert uncertainties.correlation_matrix(exported) == approx(decaying(3, 2))
    assert au.Inputs({"x": exported}).correlation == approx(decaying(3, 2))


@pytest.mark.parametrize("shape", list(FORMS))
def test_jit_and_grad_in_the_length(shape):
    def u(length):
        source = Normal(np.zeros(80), 1, correlation=Decay(length, shape))
        return au.linear(lambda x: x.mean(), {"x": source}).u

    def exact(length):
        return decaying(80, length, shape).mean() ** 0.5

    slope = (exact(7.3 + 1e-5) - exact(7.3 - 1e-5)) / 2e-5
    assert jax.jit(jax.value_and_grad(u))(7.3) == approx((exact(7.3), slope), rel=1e-7)


@pytest.mark.slow
def test_monte_carlo_has_the_same_draws_inside_jit():
    def u(inputs):
        return au.monte_carlo(lambda x: x.mean(), inputs, trials=500, seed=4).u

    compiled = jax.jit(u)
    for length in (3.0, 30.0):
        inputs = au.Inputs({"x": Normal(np.zeros(80), 1, correlation=Decay(length, "gaussian"))})
        assert compiled(inputs) == approx(u(inputs), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_files_keep_it(seed, tmp_path):
    _, source, covariance = random_source(seed, (3, 4))
    au.save(au.Inputs({"x": source}), tmp_path / "x.json")
    for back in (au.load(tmp_path / "x.json"), {"x": pickle.loads(pickle.dumps(source))}):
        assert au.Inputs(back).covariance == approx(covariance, abs=1e-18)


def test_a_damaged_file_is_refused(tmp_path):
    au.save(Normal(np.zeros(3), 1, correlation=0.25), path := tmp_path / "x.json")
    content = {key: x for key, x in json.loads(path.read_text()).items() if key != "sha256"}
    path.write_text(json.dumps(content).replace("0.25", "-0.75"))
    with pytest.raises(InputError, match="impossible correlation"):
        au.load(path)


def test_axes_go_by_name_and_label():
    bands, r = ["r", "g", "b"], np.array([[1, 0.8, 0.1], [0.8, 1, 0.4], [0.1, 0.4, 1]])
    x = xr.DataArray(np.ones((4, 3)), dims=["scan", "band"], coords={"band": bands})
    table = pd.DataFrame(r, bands, bands).iloc[[2, 0, 1], [1, 2, 0]]
    stated, expected = {"band": table, "scan": Decay(2)}, np.kron(decaying(4, 2), r)
    turned = Normal(0 * x.T.sel(band=["g", "b", "r"]), 1, correlation=stated)
    for source in (Normal(x, 1, correlation=stated), Normal(0, 1, correlation=stated) + x):
        assert au.Inputs({"x": source}).covariance == approx(expected)
    assert au.Inputs({"x": au.Exact(x) + turned}).covariance == approx(expected)
    whole = Normal(0 * x.T, 1, correlation=np.kron(r, decaying(4, 2)))
    assert au.Inputs({"x": au.Exact(x) + whole}).covariance == approx(expected)
    with pytest.raises(InputError, match="Did you mean 'band'"):
        Normal(x, 1, correlation={"bands": r})


def test_it_meets_other_statements():
    x = Normal(np.zeros(3), 1, correlation=Decay(2))
    inputs = au.Inputs({"x": x, "a": Normal(0, 1)}, correlation={("x[0]", "a"): 0.3})
    assert inputs.correlation[:3] == approx(np.c_[decaying(3, 2), [0.3, 0, 0]])
    assert inputs.select("x").correlation == approx(decaying(3, 2))
    assert au.Inputs({"x": x}).replace(x=Normal(np.zeros(3), 1)).correlation == approx(np.eye(3))
    twice = au.Inputs({"z": au.Complex(x, x)}).correlation
    assert twice == approx(np.kron(decaying(3, 2), np.eye(2)))


ONES, LONG = np.ones(3), np.zeros(6000)
IMPOSSIBLE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
HUGE, CURE = np.broadcast_to(1.0, (6000, 6000)), r"Normal\(values, u, correlation="


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Normal(ONES, 1, correlation=IMPOSSIBLE), "matrix correlation cannot all be true"),
        (lambda: Normal(ONES, 1, correlation={0: IMPOSSIBLE}), r"correlation\[0\] cannot all"),
        (lambda: Normal(ONES, 1, correlation=np.eye(3) / 4), "must be 1.*MultivariateNormal"),
        (lambda: Normal(ONES, 1, correlation=np.tri(3)), "symmetric"),
        (lambda: Normal(ONES, 1, correlation=np.eye(2)), "for 2 elements, but there are 3"),
        (lambda: Normal(ONES, 1, correlation=ONES), "a row and a column"),
        (lambda: Normal(ONES, 1, correlation=1.5), "outside -1 to 1"),
        (lambda: Normal(ONES, 1, correlation=-0.6), "least is -0.5"),
        (lambda: Normal(ONES, 1, correlation="exponential"), "Decay"),
        (lambda: Normal(ONES, 1, correlation={1: 0.5}), "Number its axes"),
        (lambda: Normal(ONES, 1, correlation={0: 0.5, -1: 0.5}), "twice"),
        (lambda: Normal(ONES, 1, correlation=0.5, shared="lamp"), "input itself"),
        (lambda: Normal(ONES, 1, correlation=0.5, dof=[3, 4, 5]), "one dof"),
        (lambda: Normal(ONES, 1, corr=0.5), "'correlation'"),
        (lambda: Normal(np.eye(3), 1, correlation=Decay(2)), "which axes"),
        (lambda: Normal(ONES, 1, correlation=Decay(2, at=[1, 2])), "for 2 elements"),
        (lambda: Decay(0), "greater than 0"),
        (lambda: Decay(1, "gauss"), "gaussian"),
        (lambda: Decay(1, at=pd.date_range("2020", periods=3)), "plain numbers"),
        (lambda: Decay([1, 2]), "one axis"),
        (lambda: au.Inputs({"a": Normal(1, 1, correlation=0.5)}), "two inputs"),
        (lambda: au.Inputs({"E": Normal(ONES, 1)}, correlation={"E": np.eye(3)}), CURE),
        (lambda: au.Inputs({"E": Normal(ONES, 1)}, correlation={("E", "E"): np.eye(3)}), CURE),
        (lambda: au.Inputs({"E": Normal(ONES, 1)}, correlation=Decay(2)), CURE),
        (lambda: au.Inputs({"E": Normal(ONES, 1), "a": 1}, correlation=np.eye(3)), CURE),
        (lambda: au.MultivariateNormal(ONES, Decay(2)), CURE),
        (lambda: au.MultivariateNormal(LONG, HUGE), CURE + ".*Decay"),
        (lambda: au.Inputs({"E": Normal(LONG, 1)}, correlation=HUGE), CURE + ".*Decay"),
        (lambda: Normal(LONG, 1, correlation=HUGE), "Decay"),
        (lambda: au.Uniform(LONG, 1, correlation=Decay(2)), r"Normal\(value, u"),
        (lambda: au.observations([1, 2, 4], correlation=0.5), "autocorrelation=True"),
    ],
)
def test_what_people_try_first_leads_to_the_right_spelling(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
