import decimal
import math
import re
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autounc._errors import InputError
from autounc._text.notation import (
    Rounded,
    notation,
    numerical_tolerance,
    round_pair,
    round_to,
    significant,
)

seeded = settings(max_examples=150)
estimates = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1e4, 1e4)
uncertainties = st.floats(5e-324, 1e308) | st.floats(1e-6, 1e4)


@pytest.mark.parametrize(
    ("value", "u", "plusminus", "concise"),
    [
        (100.02147, 0.00035, "100.02147 ± 0.00035", "100.02147(35)"),  # JCGM 100 7.2.2
        (10.05762, 0.027, "10.058 ± 0.027", "10.058(27)"),  # JCGM 100 7.2.6
        (531.7, 23.8, "532 ± 24", "532(24)"),
        (1.23456, 0.0996, "1.23 ± 0.10", "1.23(10)"),
        (87.64, 1.5, "87.6 ± 1.5", "87.6(15)"),
        (457, 0, "457", "457"),
        (1000.0, 0.0, "1000", "1000"),
        (6.02214076e23, 0, "6.02214076e23", "6.02214076e23"),
        (-0.0, -0.0, "0", "0"),
        (50000838.2, 31.7, "50000838 ± 32", "50000838(32)"),
        (127.7322, 0.0711, "127.732 ± 0.071", "127.732(71)"),
        (12345, 234, "12340 ± 230", "12340(230)"),
        (12346, 99.6, "12350 ± 100", "12350(100)"),
        (3, 234, "0 ± 230", "0(230)"),
        (-0.001, 0.25, "0.00 ± 0.25", "0.00(25)"),
        (2.675, 0.125, "2.68 ± 0.13", "2.68(13)"),
        (1.2341e-9, 1.2e-11, "(1.234 ± 0.012)e-9", "1.234(12)e-9"),
        (9.9999e-9, 1.2e-10, "(1.000 ± 0.012)e-8", "1.000(12)e-8"),
        (1.2341e9, 1.2e7, "(1.234 ± 0.012)e9", "1.234(12)e9"),
        (0, 5e-170, "(0.0 ± 5.0)e-170", "0.0(50)e-170"),
        (-2e171, 5e170, "(-2.00 ± 0.50)e171", "-2.00(50)e171"),
        (math.nan, 0.1, "nan ± 0.10", "nan(10)"),
        (1.5, math.nan, "1.5 ± nan", "1.5(nan)"),
        (-math.inf, math.inf, "-inf ± inf", "-inf(inf)"),
        (1 - 2j, 0.1 + 0.02j, "(1.00 ± 0.10) - (2.000 ± 0.020)j", "1.00(10) - 2.000(20)j"),
        (1 - 1e-9j, 0.1j, "1 + (0.00 ± 0.10)j", "1 + 0.00(10)j"),
    ],
)
def test_both_styles(value, u, plusminus, concise):
    assert notation(value, u) == plusminus
    assert notation(value, u, style="concise") == concise


def test_digits_and_decimal_comma():
    assert notation(1.23456, 0.0251, digits=1, decimal=",") == "1,23 ± 0,03"


def test_arrays_broadcast_to_nested_lists():
    assert notation(jnp.array([[1.0], [2.0]]), 0.1) == [["1.00 ± 0.10"], ["2.00 ± 0.10"]]


@pytest.mark.parametrize("kind", [float, np.float32, np.float64, np.array, jnp.array])
def test_scalars_of_any_library(kind):
    assert notation(kind(0.1), kind(0.0)) == "0.1"


def test_the_callers_decimal_context_has_no_effect():
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_DOWN):
        assert notation(50000838.6, 31.7) == "50000839 ± 32"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1, -0.1), {}, "negative"),
        ((1j, 0.1 - 0.1j), {}, "negative"),
        ((1j, 0.1), {}, "both parts"),
        (("1", 0.1), {}, "must be a number"),
        ((1, None), {}, "must be a number"),
        (([1, 2], [1, 2, 3]), {}, "shape"),
        ((1, 0.1), {"style": "consise"}, "Did you mean 'concise'"),
        ((1, 0.1), {"digits": 0}, "whole number"),
        ((1, 0.1), {"decimal": ";"}, "decimal"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(InputError, match=message):
        notation(*arguments, **options)


def test_pieces_for_renderers():
    assert round_pair(1.2341e-9, 1.2e-11) == Rounded("1.234", "0.012", -9, "12")
    assert round_to(2.664408, 0.6039) == "2.66"
    assert round_to(1.2341e-9, 1.2e-11) == "1.234e-9"
    assert round_to(math.inf, 1.2e-11) == "inf"
    texts = [significant(x, 3) for x in (0, 2, -0.09996, 12345, 1.5e-7, 1e9, math.inf)]
    assert texts == ["0", "2.00", "-0.100", "12300", "1.50e-7", "1.00e9", "inf"]


@pytest.mark.parametrize(
    ("u", "digits", "tolerance"),
    # The first three are the examples of JCGM 101 7.9.2.
    [(0.00035, 2, 0.000005), (0.00035, 1, 0.00005), (2, 1, 0.5), (0.0996, 2, 0.005), (0, 2, 0)],
)
def test_numerical_tolerance(u, digits, tolerance):
    assert numerical_tolerance(u, digits) == tolerance


def read_back(text):
    """The estimate and uncertainty that a reader takes from either style."""
    body, _, exponent = text.partition("e")
    scale = Fraction(10) ** int(exponent or 0)
    value, u = re.findall(r"-?[\d.]+", body)
    last_digit = 1 if "±" in body else Fraction(1, 10 ** len(value.partition(".")[2]))
    return Fraction(value) * scale, Fraction(u) * last_digit * scale


@seeded
@given(estimates, uncertainties, st.integers(1, 4))
def test_text_is_within_half_a_unit_of_the_last_place(value, u, digits):
    shown_value, shown_u = read_back(notation(value, u, digits=digits))
    unit = Fraction(10) ** (decimal.Decimal(repr(u)).adjusted() - digits + 1)
    if shown_u == unit * 10**digits:
        unit *= 10
    assert abs(shown_value - Fraction(repr(value))) <= unit / 2
    assert abs(shown_u - Fraction(repr(u))) <= unit / 2
    assert shown_value % unit == shown_u % unit == 0


@seeded
@given(estimates, uncertainties, st.integers(1, 4))
def test_both_styles_say_the_same(value, u, digits):
    concise = notation(value, u, digits=digits, style="concise")
    assert read_back(concise) == read_back(notation(value, u, digits=digits))
    assert not re.match(r"-[0.]+\(", concise)


@seeded
@given(estimates)
def test_an_exact_value_loses_nothing(value):
    assert float(notation(value, 0)) == value


@pytest.mark.parametrize(
    ("u", "text"),
    [
        (0.119, "0.83 ± 0.12"),
        (0.3549, "0.83 ± 0.35"),
        (0.355, "0.8 ± 0.4"),
        (0.0949, "0.83 ± 0.09"),
        (0.095, "0.83 ± 0.10"),
    ],
)
def test_the_rule_of_the_particle_data_group(u, text):
    assert notation(0.827, u, digits="pdg") == text


@pytest.mark.parametrize(
    ("value", "u", "exponent", "text"),
    [
        (47321, 120, "engineering", "(47.32 ± 0.12)e3"),
        (47321, 120, "scientific", "(4.732 ± 0.012)e4"),
        (531.7, 23.8, "engineering", "532 ± 24"),
        (-0.000532, 2.4e-5, "engineering", "(-532 ± 24)e-6"),
        (999.96, 1.2, "engineering", "(1.0000 ± 0.0012)e3"),
        (1.2341e-6, 1.2e-8, 0, "0.000001234 ± 0.000000012"),
        (0.0123, 0.0004, -3, "(12.30 ± 0.40)e-3"),
    ],
)
def test_a_chosen_exponent(value, u, exponent, text):
    assert notation(value, u, exponent=exponent) == text


@pytest.mark.parametrize("exponent", ["engineer", 1.5, True, 10**6])
def test_a_bad_exponent_is_refused(exponent):
    with pytest.raises(InputError, match="exponent="):
        notation(1.0, 0.1, exponent=exponent)


def test_siunitx_reads_what_is_written_for_it(pdflatex):
    pairs = [(87.64, 1.5), (12345, 234), (1.2341e-9, 1.2e-11), (457, 0), (1.5, math.inf)]
    texts = [notation(*pair, style="siunitx") for pair in [*pairs, (1 - 2j, 0.1 + 0.2j)]]
    texts.append(notation(87.64, 1.5, style="siunitx", decimal=","))
    _, text = pdflatex(
        r"\documentclass{article}\usepackage[uncertainty-mode=separate]{siunitx}\pagestyle{empty}"
        rf"\begin{{document}}{'; '.join(texts)}\end{{document}}",
        "-raw",
    )
    assert "".join(text.split()).split(";") == [
        *("87.6±1.5", "12340±230", "(1.234±0.012)×10−9", "457", "1.5±∞"),
        *("(1.00±0.10)−(2.00±0.20)i", "87,6±1,5"),
    ]
