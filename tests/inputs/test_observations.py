"""Readings that are serially correlated, angles, complex, or have gaps."""

import math
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from checks import close
from scipy import signal, stats

import autounc as au
from autounc._inputs.readings import series


def remembering(rng, count, r):
    """Readings of unit variance with the correlation rᵏ at the lag k."""
    return signal.lfilter([math.sqrt(1 - r**2)], [1, -r], rng.normal(size=count + 300))[300:]


def figures(x):
    return x.value, x.u, x.dof


def test_serial_correlation_is_told_of_or_allowed_for():
    readings = remembering(np.random.default_rng(0), 5000, 0.95)
    with pytest.warns(au.UncertaintyWarning, match="autocorrelation=True"):
        naive = au.observations(readings)
    assert "serially" in au.linear(lambda x: x, {"x": naive}).warnings[0]
    assert figures(au.observations(readings, autocorrelation=False)) == figures(naive)
    mean = au.observations(readings, autocorrelation=True)
    assert mean.u == close(math.sqrt(39 / 5000), rel=0.15)
    assert 30 < mean.dof < 5000 / 39


def test_a_drift_is_told_of_even_under_much_noise():
    rng = np.random.default_rng(0)
    with pytest.warns(au.UncertaintyWarning, match="of 'b' drift"):
        au.observations({"a": rng.normal(size=999), "b": rng.normal(np.linspace(0, 0.7, 999))})
    au.observations(range(series.FEWEST_TO_TEST - 1))
    with pytest.warns(au.UncertaintyWarning, match="drift"):
        au.observations(range(series.FEWEST_TO_TEST))
    with pytest.warns(au.UncertaintyWarning, match="fewer than 3 independent"):
        au.observations(np.arange(99) + rng.normal(size=99), autocorrelation=True)


def test_a_slight_correlation_and_a_sorted_list_pass_in_silence():
    rng = np.random.default_rng(0)
    au.observations(remembering(rng, 50_000, 0.13))
    with pytest.warns(au.UncertaintyWarning):
        au.observations(remembering(rng, 50_000, 0.19))
    au.observations(np.sort(rng.normal(size=series.MOST_SORTED_BY_HAND)))
    with pytest.warns(au.UncertaintyWarning):
        au.observations(np.sort(rng.normal(size=series.MOST_SORTED_BY_HAND + 1)))


@pytest.mark.parametrize("shape", [(15,), (40,), (500,), (30, 6)])
def test_independent_readings_rarely_get_the_warning(shape):
    rng = np.random.default_rng(0)
    draws = [rng.normal, rng.lognormal, lambda size: rng.normal(size=size).round()]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for draw in draws * 250:
            au.observations(draw(size=shape))
    assert len(caught) < 0.01 * 750


def test_columns_that_share_a_slow_or_a_fast_part():
    rng = np.random.default_rng(0)
    slow, (fast, other) = remembering(rng, 20_000, 0.95), rng.normal(size=(2, 20_000))
    for a, b, variance in [(slow + fast, slow + other, 2), (fast + 0.1 * slow, fast, 0.39)]:
        inputs = au.observations({"a": a, "b": b}, autocorrelation=True)
        u = au.linear(lambda a, b: a - b, inputs).u
        assert 0.8 < u / math.sqrt(variance / 20_000) < 2


BEARINGS = np.array([359, 1, 358.5, 0.5, 2])


def test_an_angle_is_unwrapped_or_told_of():
    with pytest.warns(au.UncertaintyWarning, match="period=360"):
        assert au.observations(BEARINGS, unit="deg").value == close(144.2)
    with pytest.warns(au.UncertaintyWarning, match=r"period=2 \* math.pi"):
        au.observations(np.radians(BEARINGS) - math.pi)
    for readings, mean in [
        (BEARINGS, 0.2),
        (360 - BEARINGS, 359.8),
        (BEARINGS - 180, -179.8),
        ((BEARINGS + 90) % 360 + 720, 810.2),
    ]:
        assert figures(au.observations(readings, period=360)) == close((mean, 0.6442049, 4))
    both = au.observations({"a": BEARINGS, "r": BEARINGS}, period={"a": 360}, units={"r": "m"})
    assert (both["a"].value, both["r"].value) == close((0.2, 144.2))
    assert jax.jit(lambda x: au.observations(x, period=360).u)(BEARINGS) == close(0.6442049)
    with pytest.raises(au.InputError, match="no column"):
        au.observations({"a": BEARINGS}, period={"b": 360})


@pytest.mark.parametrize(
    ("readings", "unit"),
    [
        ([10, 11, 9, 190, 191, 189], "deg"),
        ([90, 91, 269, 270], "deg"),
        ([179, 181, 180.5], "deg"),
        ([-1, 1, 0.5], "deg"),
        (BEARINGS, "mV"),
        ([0, 6, 6, 0], None),
        ([1.1, 5.9, 1.2], None),
        ([0.1, 6.2], None),
        ([1, 2, 719], None),
    ],
)
def test_two_real_modes_and_other_healthy_readings_are_left_alone(readings, unit):
    assert au.observations(readings, unit=unit).value == close(np.mean(readings))


@pytest.mark.parametrize(
    ("unit", "factor"), [("°", series.TIGHTER), (None, series.TIGHTER_WITHOUT_UNIT)]
)
def test_how_close_to_the_cut_a_wrap_is(unit, factor):
    edge = 180 / (1 + factor)
    au.observations([1.01 * edge, 360 - 1.01 * edge] * 2, unit=unit)
    with pytest.warns(au.UncertaintyWarning, match="wraps"):
        au.observations([0.99 * edge, 360 - 0.99 * edge] * 2, unit=unit)


def test_angles_without_a_direction_are_told_of():
    edge = math.degrees(math.acos(series.LEAST_RESULTANT))
    au.observations([1 - edge, edge - 1], period=360)
    with pytest.warns(au.UncertaintyWarning, match="around the whole period"):
        au.observations([-1 - edge, edge + 1], period=360)


def test_complex_readings_keep_the_correlation_of_their_parts():
    table = np.random.default_rng(0).normal(size=(7, 5)) @ np.triu(np.ones((5, 5)))
    z, expected = table[:, 0:4:2] + 1j * table[:, 1:4:2], np.cov(table.T) / 7
    one = au.observations(z[:, 0], unit="V")
    assert (one.value, one.dof, one.unit) == (close(z[:, 0].mean()), close(6 + 6j), "V")
    assert au.Inputs({"z": one}).covariance == close(expected[:2, :2])
    inputs = au.observations({"z": z, "t": table[:, 4]})
    assert inputs.covariance == close(expected)
    assert au.linear(lambda z, t: abs(z[0]) * t, inputs, check=False).dof == close(6)


def test_missing_readings():
    expected, gappy = figures(au.observations([1, 2, 4])), [1, np.nan, 2, 4]
    for readings in (gappy, [1, None, 2, 4], pd.Series([1, None, 2, 4], dtype="Float64")):
        assert figures(au.observations(readings, nan_policy="omit")) == close(expected)
    assert figures(au.observations(np.ma.masked_equal([1, -9, 2, 4], -9))) == close(expected)
    with pytest.raises(au.InputError, match=r'readings\[1\]=nan.*nan_policy="omit"'):
        au.observations(gappy)
    with pytest.raises(au.InputError, match="inf"):
        au.observations([1, 2, np.inf], nan_policy="omit")
    with pytest.raises(au.InputError, match="1 reading left"):
        au.observations([1, np.nan], nan_policy="omit")

    frame = pd.DataFrame({"a": gappy, "b": [3, 9, 4, 8]})
    rows = au.observations(frame, nan_policy="omit")
    assert rows.covariance == close(frame.dropna().cov().to_numpy() / 3)
    each = au.observations(frame.to_numpy(), nan_policy="omit")
    assert figures(each) == close([frame.mean(), stats.sem(frame, nan_policy="omit"), [2, 3]])


def test_an_asymmetric_input_reaches_its_stated_points_in_every_method(tmp_path):
    x, levels = au.Asymmetric(10, "2 %", "600 mg", unit="g"), stats.norm.cdf([-1, 0, 1])
    assert x.quantile(levels) == close([9.8, 10, 10.6])
    assert x.value == close(10 + 0.4 / math.sqrt(2 * math.pi))
    au.save(x, tmp_path / "x.json")
    result = au.convolution(lambda x: -x, {"x": au.load(tmp_path / "x.json")})
    assert result.quantile(levels) == close([-10.6, -10, -9.8], rel=1e-4)
    assert figures(au.Asymmetric(1, 0.2, 0.2)) == close(figures(au.Normal(1, 0.2)))
    for arguments, message in [((1, -1, 1), "magnitude"), ((1, 0, 1), "TruncatedNormal")]:
        with pytest.raises(au.InputError, match=message):
            au.Asymmetric(*arguments)


@pytest.mark.parametrize("slip", [{"unit": {"a": "mV"}}, {"units": "mV"}])
@pytest.mark.parametrize("readings", [[1.0, 2.0], {"a": [1.0, 2.0]}])
def test_unit_and_units_are_told_apart(readings, slip):
    with pytest.raises(au.InputError, match=r'unit="mV" for all .* units=\{'):
        au.observations(readings, **slip)
