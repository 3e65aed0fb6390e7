"""A keyword that a function lacks stays a TypeError, and gets a cure."""

import pytest

import autounc as au

INPUTS = {"x": au.Normal(1, 0.1)}


def test_the_functions_that_have_it_are_named():
    with pytest.raises(TypeError, match=r"linear\(\).*'units'.*'check'.*option of.*'evaluate'"):
        au.linear(lambda x: x, INPUTS, units="m")


def test_a_slip_gets_the_nearest_keyword():
    with pytest.raises(TypeError, match=r"'trails'\. Did you mean 'trials'\?$"):
        au.monte_carlo(lambda x: x, INPUTS, trails=100)


def test_other_type_errors_are_left_as_they_are():
    with pytest.raises(TypeError, match=r"missing 1 required positional argument: 'inputs'$"):
        au.linear(lambda x: x)


def test_an_unknown_choice_gets_the_whole_list():
    table = au.budget(au.linear(lambda x: x, {"x": au.Normal(1, 0.1)}))
    with pytest.raises(au.InputError, match=r"'sensitivity'.*'share'"):
        table.to_text(columns=["c"])


def test_swapped_arguments_name_no_private_class():
    with pytest.raises(au.InputError, match=r"but are a function\.$"):
        au.linear({"x": au.Normal(1, 0.1)}, au.with_units(lambda x: x))
