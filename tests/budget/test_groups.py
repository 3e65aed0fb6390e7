"""Rows that stand for several sources, and the table of several outputs."""

import numpy as np
from pytest import approx

import autounc as au


def test_a_long_array_is_one_row_in_print_and_many_as_data():
    table = au.budget(au.linear(lambda x: x.sum(), {"x": au.Normal(np.ones(16), 0.1)}))
    assert "x (16 elements)" in table.to_text() and "x[3]" not in table.to_text()
    assert len(table.rows) == 16 and "x[3]" in table.to_csv()
    assert "x[3]" in table.to_text(group=False)


def test_a_source_with_no_effect_is_only_named_in_a_note():
    inputs = {"a": au.Normal(1, 0.1), "other": au.Normal(2, 0.1)}
    table = au.budget(au.linear(lambda a, other: {"y": a, "z": other}, inputs))["y"]
    assert "\nother" not in table.to_text() and "first order: other." in table.to_text()
    assert [row.name for row in table.rows] == ["a", "other"] and "other" in table.to_csv()


def test_the_row_of_an_earlier_result_holds_its_covariances():
    inputs = {"x": au.Normal(np.ones(20), 0.1), "g": au.Normal(1, 0.05)}
    earlier = au.linear(lambda x, g: {"E": g * x}, inputs)
    (row,) = au.budget(au.linear(lambda E: E.mean(), earlier.as_inputs()), group=True).rows
    assert (row.contribution, row.share) == approx(((0.1**2 / 20 + 0.05**2) ** 0.5, 1))
