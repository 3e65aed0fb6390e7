"""pandas and xarray say what is right: the same arithmetic on their own objects."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import close

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

MASS = pd.Series([1.0, 2.0, 4.0], pd.Index(["a", "b", "c"], name="sample"))
VOLUME = pd.Series([5.0, 3.0, 2.0], ["c", "a", "b"])
IMAGE = xr.DataArray(
    np.arange(1.0, 10).reshape(3, 3),
    dims=("x", "t"),
    coords={"x": [10, 20, 30], "t": pd.date_range("2020", periods=3)},
)
GAIN = xr.DataArray([3.0, 2.0, 1.0], dims="x", coords={"x": [30, 20, 10]})


@pytest.mark.parametrize("method", [au.linear, au.sweep, au.perturbation])
@pytest.mark.parametrize("made", [dict, au.Inputs])
def test_series_are_paired_by_label(method, made):
    inputs = made({"m": Normal(MASS, 0.1), "V": Normal(VOLUME, 0.01 * VOLUME.iloc[::-1])})
    result = method(lambda m, V: m / V, inputs)
    assert result.value == close((MASS / VOLUME).to_numpy())
    if method is not au.perturbation:
        table = result.to_pandas()
        pd.testing.assert_series_equal(
            table["value"],
            (MASS / VOLUME).rename("value").rename_axis("sample"),
            check_index_type=False,
        )
        assert table["u"].to_numpy() == close(
            (np.hypot(0.1 / MASS, 0.01) * MASS / VOLUME).to_numpy()
        )


@pytest.mark.parametrize("method", [au.linear, au.sweep])
@pytest.mark.parametrize("made", [dict, au.Inputs])
@pytest.mark.parametrize("other", [GAIN, IMAGE.T + 1, xr.DataArray([1.0, 2.0], dims="z")])
def test_arrays_broadcast_by_dimension(method, made, other):
    result = method(
        lambda a, b: a * b, made({"a": Normal(IMAGE, 0.1), "b": Normal(other, 0.02 * other)})
    )
    u = np.hypot(0.1 * other, 0.02 * other * IMAGE).transpose(*(IMAGE * other).dims).sortby("x")
    assert result.value == close((IMAGE * other).values)
    assert result.u == close(u.values)
    assert result.to_pandas().index.names == list(u.dims)


def test_a_sum_over_labelled_axes_pairs_them_by_name():
    result = au.linear(lambda a, b: jnp.sum(a * b), {"a": Normal(IMAGE, 0.1), "b": GAIN})
    assert result.value == close(float((IMAGE * GAIN).sum()))


def test_a_model_that_minds_its_own_axes_gets_them_as_they_are():
    inputs = {"a": Normal(IMAGE, 0.1), "g": GAIN}
    expected = (IMAGE * GAIN).sum("x")
    for model in (lambda a, g: g @ a, lambda a, g: (g[:, None] * a).sum(axis=0)):
        table = au.linear(model, inputs).to_pandas()
        assert table["value"].to_numpy() == close(expected.values)
        assert list(table.index) == list(expected.indexes["t"])


def test_labels_are_not_put_on_elements_that_have_moved():
    table = au.linear(lambda m: m[::-1], {"m": Normal(MASS, 0.1)}).to_pandas()
    assert list(table.index) == ["y[0]", "y[1]", "y[2]"]


def test_unlike_labels_warn_only_where_they_are_paired():
    inputs = {"a": Normal(MASS, 0.1), "b": Normal(MASS.set_axis(["b", "c", "d"]), 0.1)}
    assert au.linear(lambda a, b: a.sum() / b.sum(), inputs).value == close(1.0)
    for method in (au.linear, au.sweep):
        with pytest.warns(au.UncertaintyWarning, match="labels of a and b do not match"):
            method(lambda a, b: a * b, inputs)


def test_widths_and_sums_broadcast_by_dimension():
    described = Normal(IMAGE, GAIN) + Normal(0 * IMAGE.T, IMAGE.T) - GAIN
    assert described.value == close((IMAGE - GAIN).values)
    assert described.u == close(np.hypot(IMAGE, GAIN).values)


def test_labels_last_through_a_chain_and_a_file(tmp_path):
    first = au.sweep(lambda a: {"s": 2 * a}, {"a": Normal(IMAGE, 0.1)})
    second = au.sweep(
        lambda s, g: {"y": s * g, "v": jnp.stack([s, g])}, first.as_inputs() | {"g": GAIN}
    )
    au.save(second, tmp_path / "s.json")
    for result in (second, au.load(tmp_path / "s.json")):
        dataset = result.to_xarray()
        xr.testing.assert_allclose(dataset["y"], 2 * IMAGE * GAIN)
        xr.testing.assert_allclose(dataset["u_y"], 0.2 * GAIN.sortby("x") + 0 * IMAGE)
        assert dataset["v"].shape == (3, 3, 2)
    assert second.at({"t": "2020-01-02", "x": 30})["y"].value == close(48.0)
    assert second.to_pandas().loc[(30, "2020-01-02", "y"), "value"] == close(48.0)
    assert second.to_csv().startswith("x,t,")


def test_a_frame_gives_its_columns_and_a_multiindex_comes_back():
    index = pd.MultiIndex.from_product([["p", "q"], [1, 2]], names=["run", "n"])
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [1.0, 1, 2, 2]}, index)
    result = au.sweep(lambda a, b, g: g * a / b, {**frame, "g": Normal(1, 0.1)})
    assert result.to_pandas().index.equals(index)
    assert result.at(("q", 1)).value == close(1.5)
    assert float(result.to_xarray()["y"].sel(run="q", n=2)) == close(2.0)


def test_a_row_for_each_output():
    table = au.linear(lambda a: {"p": a, "q": 2 * a}, {"a": Normal(1, 0.1)}).to_pandas()
    assert table.loc["q"].tolist() == close([2, 0.2, 2 - 0.2 * 1.959963985, 2 + 0.2 * 1.959963985])


def test_a_covariance_is_read_by_its_labels():
    covariance = pd.DataFrame(np.diag(VOLUME**2), VOLUME.index, VOLUME.index)
    assert au.MultivariateNormal(MASS, covariance).u == close([3, 2, 5])
    assert au.Inputs.from_covariance(MASS, covariance)["c"].u == close(5)
    assert au.Inputs.from_covariance({"m": MASS}, covariance)["m"].u == close([3, 2, 5])


def test_an_output_with_the_name_of_a_dimension_is_not_lost():
    result = au.sweep(lambda a: 2 * a, {"a": Normal(GAIN.rename(x="y"), 0.1)})
    with pytest.warns(au.UncertaintyWarning, match="y_out"):
        assert result.to_xarray()["y_out"].values == close([6, 4, 2])


def test_several_outputs_share_the_labels():
    table = au.linear(lambda m: {"p": 2 * m, "q": 3 * m}, {"m": Normal(MASS, 0.1)}).to_pandas()
    assert table.loc[("q", "c"), "value"] == close(12.0)


def _difference(a, b):
    return a - b


def test_a_range_moves_with_its_reading():
    spans = pd.Series([100.0, 1.0, 10.0], VOLUME.index)
    volume = Normal(VOLUME, "1 % + 2 % FS", full_scale=spans)
    expected = (0.01 * VOLUME + 0.02 * spans)[MASS.index].to_numpy()
    for given in volume, au.Inputs({"V": volume})["V"]:
        assert au.Inputs({"m": Normal(MASS, 0.1), "V": given})["V"].u == close(expected)


@pytest.mark.parametrize(
    ("source", "share"), [(au.resolution, 1.0), (lambda span: au.quantization(span, 2), 0.25)]
)
def test_steps_are_paired_by_label(source, share):
    expected = share * VOLUME[MASS.index].to_numpy() / 12**0.5
    assert (MASS + source(VOLUME)).u == close(expected)


def test_a_covariance_is_in_the_order_in_which_elements_were_given():
    covariance = np.diag([1.0, 1, 1, 4, 1, 9])
    covariance[0, 4] = covariance[4, 0] = 0.5  # Both have the label "a".
    inputs = au.Inputs.from_covariance({"a": MASS, "b": VOLUME}, covariance)
    assert au.linear(_difference, inputs).u ** 2 == close([1, 10, 5])


def test_a_replacement_keeps_the_correlation_of_each_label():
    pair = {"a": Normal(MASS, 1.0), "b": Normal(MASS, 1.0)}
    inputs = au.Inputs(pair, correlation={("a[0]", "b[0]"): 0.5}).replace(b=Normal(VOLUME, 1.0))
    result = au.linear(_difference, inputs)
    assert result.value == close((MASS - VOLUME).to_numpy())
    assert result.u**2 == close([1, 2, 2])


def test_a_correlation_of_moved_elements_is_warned_of():
    pair = {"a": Normal(MASS, 1.0), "b": Normal(VOLUME, 1.0)}
    with pytest.warns(au.UncertaintyWarning, match="'b' were put in the order"):
        au.Inputs(pair, correlation={("a[0]", "b[0]"): 0.5})
    assert au.Inputs(pair, correlation={("a", "b"): 0.5}).correlation[0, 3] == close(0.5)
    assert au.Inputs(pair, correlation={("a[0]", "a[1]"): 0.5}).correlation[0, 1] == close(0.5)


def test_samples_are_paired_by_label():
    draws = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["p", "q"])
    posterior = xr.DataArray(draws, dims=("draw", "site"))
    for a, b in (draws, draws.iloc[::-1, ::-1]), (posterior, posterior[:, ::-1]):
        inputs = au.Inputs.from_samples({"a": a, "b": 3 * b})
        assert au.linear(_difference, inputs).u == close(2 * draws.std().to_numpy())


def test_dimensions_are_lined_up_for_a_model_that_takes_indices():
    inputs = {"image": Normal(IMAGE, 0.1), "gain": Normal(GAIN, 0.1), "rows": np.array([2, 0])}
    result = au.linear(lambda image, gain, rows: (image * gain)[rows], inputs)
    assert result.value == close((IMAGE * GAIN).values[[2, 0]])
