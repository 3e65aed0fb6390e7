import itertools
import math

import numpy as np
import pytest
from uncertainties import ufloat

import autounc as au
from autounc._format_spec import formatted_array

PRECISIONS = ["", ".1u", ".2u", ".3u", ".3f", ".0f", ".2e", ".4g", ".4", "f", "e", ".2uf", ".1uE"]
PRECISIONS += [".1%", ".2u%", "+.2u", "12.2u", "<12.2f", "+010.2f", ",.2uf"]


@pytest.mark.parametrize("option", ["", "S", "L", "P", "p", "SL"])
def test_the_text_is_that_of_uncertainties(option):
    random = np.random.default_rng(16)
    values = random.normal(size=60) * 10.0 ** random.integers(-9, 9, 60)
    us = abs(values) * 10.0 ** random.uniform(-5, 0.5, 60)
    for (value, u), precision in itertools.product(zip(values, us, strict=True), PRECISIONS):
        spec = precision + option
        theirs = format(ufloat(value, u), spec).replace("+/-", " ± ")
        assert formatted_array(value, u, spec) == theirs, (value, u, spec)


@pytest.mark.parametrize(
    ("value", "u", "spec", "text"),
    [
        (457.25, 0, "S", "457.25(0)"),
        (457.25, 0, ".1f", "457.2 ± 0"),
        (1.5, math.nan, ".2u", "1.5 ± nan"),
        (1.5, math.inf, "L", r"1.5 \pm \infty"),
        (math.nan, 0.1, ".1u", "nan ± 0.1"),
        (1 - 2j, 0.1 + 0.02j, ".1u", "(1.0 ± 0.1) - (2.00 ± 0.02)j"),
        (1 - 2j, 0.1 + 0.02j, ".1uS", "1.0(1) - 2.00(2)j"),
        (2e-170, 5e-172, "S", "2.00(5)e-170"),
    ],
)
def test_exact_complex_and_not_finite(value, u, spec, text):
    assert formatted_array(value, u, spec) == text


@pytest.mark.parametrize("spec", ["d", "Su", ".2u m", ".0u"])
def test_a_bad_format_is_refused(spec):
    with pytest.raises(au.InputError, match="digits"):
        formatted_array(1.0, 0.1, spec)
