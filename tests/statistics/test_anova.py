from fractions import Fraction

import jax
import numpy as np
import pandas as pd
import pytest
from checks import close
from scipy import stats

import autounc as au

# JCGM 100 H.5, in µV above 10 V
MEANS = np.array([172, 116, 13, 144, 106, 31, 60, 125, 163, 41])
S = np.array([60, 77, 111, 101, 67, 93, 80, 73, 88, 86])
READINGS = MEANS[:, None] + S[:, None] * np.arange(-2, 3) / 2.5**0.5
UNEVEN = [[10.1, 10.3, 10.2], [10.6, 10.4], [10.0, 10.2, 9.8, 10.0], [10.9]]


@pytest.mark.parametrize(
    "groups",
    [
        READINGS,
        dict(enumerate(READINGS)),
        pd.DataFrame(READINGS.T),
        pd.Series(READINGS.ravel()).groupby(np.repeat(range(10), 5)),
        au.StudentT(MEANS, S / 5**0.5, 4),
        [au.observations(day) for day in READINGS],
    ],
)
def test_jcgm_100_h5(groups):
    found = au.anova(groups, unit="µV")
    assert (found.F, found.between_std, *found.dof) == close((2.261519, 42.63861, 9, 40))
    mean, pooled = found.mean, found.pooled_mean
    assert (mean.value, mean.u, mean.dof) == close((97.1, 18.05329, 9))
    assert (pooled.value, pooled.u, pooled.dof) == close((97.1, 13.32324, 49))
    assert "mean = (97 ± 18) µV with ν = 9" in str(found)


def test_uneven_groups_agree_with_scipy():
    found, expected = au.anova(UNEVEN), stats.f_oneway(*UNEVEN)
    assert (found.F, found.p_value) == close((expected.statistic, expected.pvalue))
    assert found.between_std == close(np.sqrt((found.between - found.within) / (7 / 3)))
    means, whole = [np.mean(group) for group in UNEVEN], np.concatenate(UNEVEN)
    assert (found.mean.value, found.mean.u) == close((np.mean(means), stats.sem(means)))
    assert (found.pooled_mean.value, found.pooled_mean.u) == close((whole.mean(), stats.sem(whole)))
    padded = pd.DataFrame(dict(enumerate(map(pd.Series, UNEVEN))))
    assert close(found.F) == au.anova(padded, nan_policy="omit").F
    assert close(found.F) == au.anova(np.ma.masked_invalid(padded.to_numpy().T)).F
    assert jax.jit(lambda first: au.anova([first, *UNEVEN[1:]]).p_value)(
        np.array(UNEVEN[0])
    ) == close(found.p_value)


def test_large_and_nearly_equal_readings_lose_no_digit():
    table = 1e12 + READINGS / 1000
    exact = np.vectorize(Fraction)(table)
    means = exact.sum(axis=1) / 5
    between = 5 * ((means - means.sum() / 10) ** 2).sum() / 9
    within = ((exact - means[:, None]) ** 2).sum() / 40
    found = au.anova(table)
    assert (found.between, found.within) == close((float(between), float(within)), rel=1e-13)
    assert au.anova(READINGS * 1e200).between_std == close(42.63861e200)


def test_groups_that_agree_have_no_offsets():
    assert au.anova([[1, 3], [1.1, 3.1]]).between_std == 0
    with pytest.warns(au.UncertaintyWarning, match="all the same"):
        au.anova([[1, 1], [2, 2]])


def test_its_mean_is_one_quantity_also_after_saving(tmp_path):
    found = au.anova(UNEVEN)
    au.save(found, tmp_path / "anova.json")
    loaded = au.load(tmp_path / "anova.json")
    assert str(loaded) == str(found)
    assert au.linear(lambda a, b: a - b, {"a": found.mean, "b": loaded.mean}).u == 0


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([[1, 2, 3]], "two groups or more"),
        ([[1], [2]], "two readings in some group"),
        ([1, 2, 3], "a list for each group"),
        ([[1, np.nan], [1, 2]], r"groups\[0\]\[1\]=nan.*nan_policy"),
        ([au.Normal(1, 1), au.Normal(2, 1)], "how many readings"),
        ([au.StudentT(1, 1, 3, unit="g"), au.StudentT(1, 1, 3, unit="kg")], "one unit"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(au.InputError, match=message):
        au.anova(groups)
