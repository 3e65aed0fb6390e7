"""The part of a result that is due to some inputs or sources."""

import numpy as np
import pytest
from pytest import approx

import autounc as au
from autounc import InputError, Normal


@pytest.fixture(scope="module")
def result():
    inputs = {
        "a": Normal(1, 0.3, label="noise", kind="random") + Normal(0, 0.4, shared="meter"),
        "b": Normal(2, 0.1, shared="meter"),
        "x": Normal([1.0, 2.0], [0.5, 1.2]),
        "tree": {"p": Normal(0, 0.6), "q": Normal(0, 0.8)},
        "exact": 3.0,
    }
    return au.linear(lambda a, b, x, tree, exact: a - b + x.sum() + sum(tree.values()), inputs)


@pytest.mark.parametrize(
    ("names", "u"),
    [
        ("a", 0.5),
        ("a.noise", 0.3),
        ("noise", 0.3),
        ("a.meter", 0.4),
        ("meter", 0.3),
        (["a", "b"], 0.18**0.5),
        (("a", "random"), 0.5),
        ("x", 1.3),
        ("x[1]", 1.2),
        (["x[0]", "x[1]"], 1.3),
        ("tree", 1.0),
        ("tree.q", 0.8),
        ("exact", 0.0),
    ],
)
def test_by_name(result, names, u):
    assert (result.part(names).value, result.part(names).u) == approx((2.0, u))


def test_an_unknown_name(result):
    with pytest.raises(InputError, match="Did you mean 'meter'"):
        result.part("metre")


def test_the_sources_of_an_earlier_stage(result):
    later = au.linear(lambda y: 2 * y, result.as_inputs())
    assert [later.part(name).u for name in ("x", "a.noise", "noise", "meter")] == approx(
        [2.6, 0.6, 0.6, 0.6]
    )


def test_of_a_sweep_and_a_black_box():
    inputs = {"x": Normal([1.0, 2.0], 0.1), "gain": Normal(3, 0.2)}
    for method in (au.sweep, au.perturbation):
        assert method(lambda x, gain: gain * x, inputs).part("gain").u == approx([0.2, 0.4])


def test_a_count_is_random_unless_it_says_otherwise():
    for kind, u in [({}, 25), ({"kind": "systematic"}, 0)]:
        inputs = {"n": au.Poisson(400, **kind), "e": Normal(0.8, 0.01)}
        assert au.linear(lambda n, e: n / e, inputs).part("random").u == approx(u)


def test_a_complex_estimate_with_one_u():
    z = au.Complex([3 + 4j, 1j], u="1 %", unit="V")
    assert z.value == approx([3 + 4j, 1j]) and z.unit == "V"
    assert au.Inputs({"z": z}).covariance == approx(np.diag([25, 25, 1, 1]) * 1e-4)
    assert au.Inputs({"z": au.Complex(1 + 2j, u=0.1, r=0.5)}).correlation[0, 1] == approx(0.5)
    assert au.linear(lambda z: z, {"z": z}).part("z.imag").u == approx([0.05j, 0.01j])
    for attempt in (lambda: au.Complex(1j), lambda: au.Complex(1j, 0.1), lambda: Normal(1j, 1)):
        with pytest.raises(InputError, match=r"Complex\(z, u="):
            attempt()
