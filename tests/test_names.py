"""Names are data: what things are called, and their order, change no number and no advice."""

import itertools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import autounc as au
from autounc import Normal as N

X = {"x": N(1.0, 0.1)}
# Each model's flat outputs are 1, 2, … times x.
CLASHES = {
    "path": (lambda x: {"a": {"b": x}, "a.b": 2 * x}, ["(a.b)", "a.b"]),
    "index": (
        lambda x: {"a": jnp.array([1, 2]) * x, "a[0]": 3 * x},
        ["(a)[0]", "(a)[1]", "a[0]"],
    ),
    "number": (lambda x: {1: x, "1": 2 * x}, ["(1)", "1"]),
    "part": (lambda x: {"z": x + 2j * x, "z.imag": 3 * x}, ["(z).real", "(z).imag", "z.imag"]),
    "item": (lambda x: {"a": (x, 2 * x), "a[1]": 3 * x}, ["a[0]", "(a[1])", "a[1]"]),
    "brackets": (lambda x: {1: x, "1": 2 * x, "(1)": 3 * x}, ["((1))", "1", "(1)"]),
}


def powers(x):
    return {532: x, 633: 2 * x}


def reloaded(saved, folder):
    au.save(saved, folder / "saved.json")
    return au.load(folder / "saved.json")


@pytest.mark.parametrize(("model", "names"), CLASHES.values(), ids=CLASHES)
def test_outputs_whose_names_would_clash_are_all_kept(model, names, tmp_path):
    units = {names[-1]: "mV"}
    report = au.evaluate(model, X, trials=10**4, units=units, symbols={names[-1]: r"\Xi"})
    expected = {name: pytest.approx(0.1 * n) for n, name in enumerate(names, 1)}
    for one in (report, reloaded(report, tmp_path)):
        assert {name: quoted.u for name, quoted in one.result.items()} == expected
        assert {name: one.linear[name].u for name in one.linear.names} == expected
        assert {name: one.budget[name].rows[0].contribution for name in one.budget} == expected
        assert one.linear.to_pandas().u.to_dict() == expected
        assert list(one.formula.expressions) == names
        tables = [one.budget[name].to_latex() for name in names]
        marked = [False] * (len(names) - 1) + [True]
        assert ["mV" in table for table in tables] == [r"\Xi" in x for x in tables] == marked
    for method in (au.perturbation, au.second_order, au.convolution):
        assert list(method(model, X).names) == names


def test_an_array_that_is_set_apart_keeps_its_key_and_its_name_as_an_input(tmp_path):
    result = reloaded(au.linear(CLASHES["index"][0], X), tmp_path)
    assert result["a"].u == pytest.approx([0.1, 0.2])
    assert list(result.as_inputs()) == ["a", "a_0"]


def test_a_unit_or_a_period_reaches_only_the_output_that_it_names():
    def model(x):
        return {"a": x, "a.b": 2 * x, "a[0]": 3 * x}

    converted = au.linear(au.with_units(model, {"a": "mm"}), {"x": N(1.0, 0.1, unit="m")})
    assert converted.units == {"a": "mm", "a.b": "m", "a[0]": "m"}
    assert converted.value == pytest.approx({"a": 1000, "a.b": 2, "a[0]": 3})
    with pytest.warns(au.UncertaintyWarning, match="^1 wraps"):
        angles = au.monte_carlo(lambda x: {1: x % 1, "1": x % 1}, X, trials=10**4, period={1: 1})
    assert angles.u[1] == pytest.approx(0.1, rel=0.05)
    assert angles.u["1"] > 0.4


def test_a_unit_for_a_stem_still_covers_keys_that_begin_with_it(tmp_path):
    report = au.evaluate(lambda x: {"T.in": x, "T.out": 2 * x}, X, trials=10**4, units={"T": "mK"})
    assert "mK" in str(reloaded(report, tmp_path).budget["T.out"])


@pytest.mark.parametrize("key", [int, np.int64, lambda x: x + 0.5, lambda x: (x, "s")])
def test_keys_that_are_not_text_serve_wherever_names_do(key, tmp_path):
    green, red = key(532), key(633)
    options = {"units": {green: "mW"}, "symbols": {green: "P_g"}}
    report = au.evaluate(lambda x: {green: x, red: 2 * x}, X, trials=10**4, **options)
    for one in (report, reloaded(report, tmp_path)):
        assert one.linear[red].u == pytest.approx(0.2)
        for table in (one.budget, au.budget(one.linear, **options)):
            assert "mW" in str(table[green]) and "mW" not in str(table[red])
            assert "P_g" in table[green].to_latex()
            assert table[[red, green]].names == (str(red), str(green))


def test_numbers_as_keys_in_conversions_plots_and_chains():
    inputs = {"x": N(1.0, 0.1, unit="W")}
    result = au.linear(au.with_units(powers, {532: "mW"}), inputs)
    assert result.value == pytest.approx({532: 1000, 633: 2})
    assert au.linear(powers, X).as_inputs(units={532: "mW"})["532"].unit == "mW"
    ax = au.plot.density(result, output=532, ax=Figure().subplots())
    assert "mW" in ax.get_xlabel()


def test_a_position_among_keys_that_are_numbers_is_told():
    result = au.linear(powers, X)
    with pytest.warns(au.UncertaintyWarning, match="taken as a position. Write 633"):
        assert result[1].value == 2
    with pytest.raises(au.InputError, match="units has 1"):
        au.budget(result, units={1: "mW"})
    with warnings.catch_warnings(action="error"):
        assert result[633].value == au.linear(lambda x: {"a": x, "b": 2 * x}, X)[1].value == 2


@pytest.mark.parametrize(
    "inputs",
    [
        {"a": N([1.0, 2.0], 3.0), "a[0]": N(5.0, 4.0)},
        {"a": au.Complex(N(1.0, 3.0), N(2.0, 1.0)), "a.real": N(5.0, 4.0)},
    ],
)
def test_an_input_with_the_name_of_an_element_is_told(inputs):
    def model(a, **other):
        return jnp.ravel(a)[0].real + sum(other.values())

    with pytest.warns(au.UncertaintyWarning, match="also an element or a part"):
        report = au.evaluate(model, inputs, trials=10**4)
    assert report.result["y"].u == pytest.approx(5)
    assert "two inputs are called" in report.formula.reason


def test_a_shared_source_is_not_the_input_of_the_same_name(tmp_path):
    pair = {"a": N(1, 1, shared="T"), "b": N(1, 1, shared="T")}
    found = au.sobol_indices(lambda a, b, T: a + b + T, pair | {"T": N(0, 3)}, trials=10**5)
    for one in (found, reloaded(found, tmp_path)):
        assert one.first == pytest.approx({"T (shared)": 4 / 13, "T": 9 / 13}, abs=0.02)
        assert one.first["a"] == one.first["T (shared)"]
    bound = au.worst_case(lambda a, b, T: a + b + T, pair | {"T": N(0, 3)}, k=1)
    assert bound.contributions == pytest.approx({"T": 3, "T (shared)": 2})
    exact = au.sobol_indices(lambda a, b, T: a + b + T, pair | {"T": 0.0}, trials=10**4)
    assert exact.total == pytest.approx({"T (shared)": 1, "T": 0}, abs=0.05)


def test_a_group_of_indices_is_not_the_input_of_the_same_name():
    given = {"a": N(0, 1), "b": N(0, 1), "a, b": N(0, 1)}
    inputs = au.Inputs(given, correlation={("a", "b"): 0.5})
    found = au.sobol_indices(lambda **x: sum(x.values()), inputs, trials=10**5)
    assert found.first == pytest.approx({"(a, b)": 0.75, "a, b": 0.25}, abs=0.02)


INPUT_NAMES = ["R", "R peak", "R.b", "R[0]", "R[0] x", "1", "the R", "y", "z.real", "a, b", "(R)"]
OUTPUT_NAMES = [*INPUT_NAMES, 0, 1, 532, "R[1]", "The derivative of R"]
# At the estimates a = 0 and b = c: smooth outputs, kinks and flat spots.
OUTPUTS = [
    lambda a, b, c: 2 * b + c,
    lambda a, b, c: b * c,
    lambda a, b, c: jnp.stack([b - c, jnp.abs(a)]),
    lambda a, b, c: jnp.maximum(b, c),
    lambda a, b, c: a**2,
    lambda a, b, c: b * jnp.cos(a),
    lambda a, b, c: jnp.maximum(a - 0.02, 0),
]
INPUTS = [N(0.0, 0.3), N(2.0, 0.001), au.Uniform(2.0, 0.001)]


def evaluated(functions, input_names, output_names, input_order, output_order):
    """Figures and advice for each flat output, in the order of `functions`."""

    def model(**given):
        arguments = [given[name] for name in input_names]
        return {output_names[n]: functions[n](*arguments) for n in output_order}

    inputs = {input_names[n]: INPUTS[n] for n in input_order}
    with warnings.catch_warnings(action="ignore", category=au.UncertaintyWarning):
        report = au.evaluate(model, inputs, trials=10**5)
    names = list(itertools.chain(*(report.linear[key].names for key in output_names)))
    assert sorted(names) == sorted(report.result)
    return {
        "advice": [(report.recommendation[x], report.cause[x]) for x in names],
        "first order": [(report.linear[x].value, report.linear[x].u) for x in names],
        "drawn": [(report.monte_carlo[x].value, report.monte_carlo[x].u) for x in names],
        "quoted": [(*report.result[x], report.agreement[x]) for x in names],
    }


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_renaming_and_reordering_change_no_number_and_no_recommendation(seed):
    random = np.random.default_rng(seed)

    def some(items, count):
        return [items[n] for n in random.permutation(len(items))[:count]]

    functions = some(OUTPUTS, 5)
    plain = evaluated(functions, "abc", "pqrst", range(3), range(5))
    for input_order in (range(3), some([(2, 1, 0), (1, 2, 0), (2, 0, 1)], 1)[0]):
        names = some(INPUT_NAMES, 3), some(OUTPUT_NAMES, 5)
        other = evaluated(functions, *names, input_order, random.permutation(5))
        assert other["advice"] == plain["advice"]
        np.testing.assert_allclose(other["first order"], plain["first order"], rtol=1e-12)
        if input_order == range(3):
            for figures in ("drawn", "quoted"):
                np.testing.assert_allclose(other[figures], plain[figures], rtol=1e-9, atol=1e-9)
        else:  # Each input has the stream of draws of its position.
            u = np.array(plain["drawn"])[:, 1:]
            assert (abs(np.subtract(other["drawn"], plain["drawn"])) < 0.05 * u).all()
