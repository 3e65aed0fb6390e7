"""Whatever comes from one Inputs, result, fit or file is the same quantity each time it is used."""

import math
import pickle
import subprocess
import sys

import cases
import GTC
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")


def difference(a, b):
    return a - b


def double(x):
    return 2 * x


def density(m, V):
    return m / V


def gap(first, second, method=au.linear):
    return method(difference, first.as_inputs("a") | second.as_inputs("b"))


def weighed():
    return au.Inputs({"m": Normal(10, 0.1), "V": Normal(2, 0.001)})


@pytest.mark.parametrize("method", [au.linear, au.perturbation, au.second_order, au.convolution])
def test_parts_of_a_result_know_each_other(method):
    result = method(*cases.impedance())
    twice = {"a": result.as_inputs()["Z"], "b": result.as_inputs()["X"]}
    expected = np.sqrt([0, -1, 1] @ result.covariance @ [0, -1, 1])
    assert expected == close(0.06750005, rel=1e-4)
    for found in (gap(result["Z"], result["X"]), au.linear(difference, twice)):
        assert (found.u, found.dof) == close((expected, 4), rel=1e-4)


def test_two_predictions_from_one_fit():
    parameters = au.fit(lambda t, a, b: a + b * t, cases.H3_T, cases.H3_B, guess=[0, 0]).parameters
    nine, eight = (au.linear(lambda a, b, t: a + b * t, parameters | {"t": t}) for t in (9.0, 8.0))
    assert (gap(nine, eight).u, gap(nine, eight).dof) == close((0.0006679388, 9))


def test_a_result_beside_its_own_input():
    inputs = weighed()
    stage = au.linear(density, inputs).as_inputs("V") | inputs.select("m")
    result = au.linear(density, stage)
    assert result.u == close(0.001)
    shares = {row.name: row.share for row in au.budget(result).rows if row.role != "input"}
    assert list(shares.values()) == close([1, 0], abs=1e-12)
    assert au.worst_case(density, stage).bound == close(0.002)


def test_correlated_inputs_that_part_and_meet_again(tmp_path):
    inputs = cases.impedance()[1]
    au.save(au.linear(double, {"x": inputs["V"]}), tmp_path / "V.json")
    met = gap(au.load(tmp_path / "V.json"), au.linear(lambda x: 500 * x, {"x": inputs["I"]}))
    readings = 2 * np.array(cases.H2_READINGS["V"]) - 500 * np.array(cases.H2_READINGS["I"])
    assert (met.u, met.dof) == close((readings.std(ddof=1) / 5**0.5, 4))


def test_many_elements_that_were_shortened_in_two_ways():
    inputs = au.Inputs({"x": Normal(np.ones(50), 0.1)})
    whole, half = (au.linear(f, inputs) for f in (lambda x: x.sum(), lambda x: x[:25].sum()))
    assert gap(whole, half).u == close(0.5)
    assert au.linear(lambda y, x: y - x[1:].sum(), whole.as_inputs() | inputs).u == close(0.1)
    assert au.worst_case(lambda y: y, whole.as_inputs()).bound == close(10)


def test_a_sweep_beside_its_own_inputs_and_a_second_sweep():
    inputs = au.Inputs({"x": Normal([1.0, 2.0], 0.1), "g": Uniform(3, 0.1)})
    product = au.sweep(lambda x, g: g * x, inputs)
    back = au.sweep(lambda y, g: y / g, product.as_inputs() | {"g": inputs["g"]})
    assert back.u == close([0.1, 0.1])
    assert gap(back, au.linear(lambda x: x, {"x": inputs["x"]})).u == close([0, 0], abs=1e-15)


@pytest.mark.slow
def test_copies_are_the_same_quantity_even_in_another_process(tmp_path):
    result = au.linear(double, {"x": Normal(5, 0.2)})
    au.save(result, tmp_path / "first.json")
    code = "import autounc as au; au.save(au.load('first.json').as_inputs(), 'second.json')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    there = au.linear(lambda y: y, au.load(tmp_path / "second.json"))
    for copy in (au.load(tmp_path / "first.json"), pickle.loads(pickle.dumps(result)), there):
        assert gap(result, copy).u == 0


def test_second_order_terms_are_one_quantity_too():
    inputs = au.Inputs({"x": Normal(0, 1), "w": au.Exponential(1.0)})
    both = au.second_order(lambda x, w: (x**2 + w, 3 * x**2 + w**2), inputs)
    assert gap(both[1], both[0]).u == close(np.sqrt([-1, 1] @ both.covariance @ [-1, 1]))
    assert gap(both[0], both[0]).u == 0
    one, three = (au.second_order(lambda x, w, c: c * x**2, inputs | {"c": c}) for c in (1.0, 3.0))
    assert gap(three, one).u == close(2 * math.sqrt(2))


def test_worst_case_sees_through_a_chain():
    total = au.linear(*cases.sum_of_four(*[Uniform(1, 0.1)] * 4))
    assert au.worst_case(lambda y: y, total.as_inputs()).contributions == close({"y": 0.4})
    assert gap(total, total, au.worst_case).bound == 0


class TestDescriptions:
    def test_one_that_went_into_two_results_is_told(self):
        given = {"x": Normal(5, 0.2)}
        first, second = au.linear(double, given), au.linear(double, given)
        with pytest.warns(au.UncertaintyWarning, match="'x'.*one au.Inputs.*anew") as caught:
            result = gap(first, second)
        assert (result.u, len(caught), len(result.warnings)) == (close(0.4 * 2**0.5), 1, 1)
        assert au.linear(lambda y: y, result.as_inputs()).warnings == result.warnings
        with pytest.warns(au.UncertaintyWarning, match="'x'"):
            au.linear(lambda x, y: y - x, {**first.as_inputs(), **given})

    def test_healthy_uses_are_quiet(self):
        x, gain = Normal(5, 0.2), Normal(1, 0.1, shared="gain")
        for first, second, u in [
            ({"x": Normal(5, 0.2)}, {"x": Normal(5, 0.2)}, 0.4 * 2**0.5),
            (au.Inputs({"x": x}), au.Inputs({"x": x}), 0.4 * 2**0.5),
            ({"x": gain}, {"x": gain}, 0),
        ]:
            assert gap(au.linear(double, first), au.linear(double, second)).u == close(u)
        assert gap(au.linear(double, {"x": x}), au.linear(lambda w: w, {"w": x})).u == close(
            0.2**0.5
        )
        given = {"x": x, "w": Normal(0, 0.3)}
        assert gap(au.linear(lambda x, w: x, given), au.linear(lambda x, w: w, given)).u == close(
            0.13**0.5
        )

    def test_readings_under_two_names_are_two_quantities(self):
        for x in (au.observations([1.0, 2.0, 4.0]), au.observations([[1, 2], [2, 1], [4, 4]])):
            assert au.linear(difference, {"a": x, "b": x}).u == close(2**0.5 * x.u)

    def test_a_correlation_that_was_stated_in_two_ways_is_told(self):
        first = au.Inputs(dict.fromkeys("ab", Normal(0, 1)), correlation={("a", "b"): 0.5})
        second = au.Inputs(first, correlation={("a", "b"): -0.5})
        with pytest.warns(au.UncertaintyWarning, match="stated in two ways"):
            gap(au.linear(difference, first), au.linear(difference, second))


class TestReplace:
    def test_the_r_of_a_sum_stays(self):
        given = {"a": Normal(1, 0.1) + Normal(0, 0.02), "b": Normal(0, 1), "c": Normal(0, 1)}
        inputs = au.Inputs(given, correlation={("a", "b"): 0.9, ("a", "c"): -0.3})
        swapped = inputs.replace(a=Normal(1, 0.02) + Normal(0, 0.1))
        assert swapped.correlation == close(inputs.correlation)

    def test_the_r_of_one_source_stays(self):
        def a(gain):
            return Normal(1, gain, label="gain") + Normal(0, 4)

        inputs = au.Inputs({"a": a(1), "b": Normal(0, 1)}, correlation={("a.gain", "b"): 0.5})
        assert inputs.replace(a=a(3)).correlation[0, 1] == close(0.5 * 3 / 5)

    def test_where_that_cannot_be_known_it_is_told(self):
        def a(own):
            return Normal(1, own) + Normal(0, 1, shared="s")

        given = {"a": a(2), "b": Normal(0, 1), "c": Normal(0, 1, shared="s")}
        with pytest.warns(au.UncertaintyWarning, match="keep their correlations"):
            au.Inputs(given, correlation={("a", "b"): 0.5}).replace(a=a(1))

    def test_readings_stay_in_their_sample(self):
        model, inputs = cases.impedance()
        again = inputs.replace(V=au.observations(cases.H2_READINGS["V"]))
        assert au.linear(model, again).dof["R"] == close(4)
        with pytest.warns(au.UncertaintyWarning, match="not their 4 degrees of freedom"):
            inputs.replace(V=Normal(5, 0.003))

    def test_only_what_is_replaced_is_a_new_quantity(self):
        inputs = weighed()
        other = inputs.replace(m=Normal(10, 0.1))
        assert gap(au.linear(density, inputs), au.linear(density, other)).u == close(0.05 * 2**0.5)


class TestTransformations:
    def test_identity_is_never_compiled(self):
        chained = jax.jit(lambda a, b: au.linear(difference, {"a": a, "b": b}).u)

        def everything():
            first, second = (au.linear(density, weighed()) for _ in "12")
            a, b = first.as_inputs(), second.as_inputs()
            au.monte_carlo(lambda y: y, a, trials=100)
            return chained(a["y"], first.as_inputs()["y"]), chained(a["y"], b["y"]) / first.u

        assert everything() == close((0, 2**0.5))
        with compilations() as compiled:
            assert everything() == close((0, 2**0.5))
        assert not compiled

    def test_parts_that_come_into_jit_apart(self):
        result, other = au.linear(*cases.impedance()), au.linear(*cases.impedance())
        chained = jax.jit(lambda a, b: gap(a, b))
        found = chained(result["Z"], result["X"])
        assert (found.u, found.dof) == close((0.06750005, 4))
        assert chained(result["Z"], other["X"]).u == close(math.hypot(0.2363361, 0.2955817))

    def test_a_link_that_jit_cannot_follow_gives_nan(self):
        inputs = cases.impedance()[1]
        first, second = (au.linear(double, {"x": inputs[name]}) for name in ("V", "I"))
        assert np.isnan(jax.jit(lambda a, b: gap(a, b).u)(first, second))

    @pytest.mark.slow
    def test_inputs_pass_through_stages_of_their_own(self):
        stage = jax.jit(lambda inputs: au.linear(density, inputs))

        def u(width):
            inputs = au.Inputs({"m": Normal(10, 0.1), "V": Normal(2, width)})
            volume = au.linear(density, stage(inputs).as_inputs("V") | {"m": inputs["m"]})
            return volume.u + gap(stage(inputs), stage(inputs)).u

        assert (u(0.001), jax.jit(u)(0.001), jax.grad(u)(0.001)) == close((0.001, 0.001, 1))
        assert jax.grad(lambda inputs: stage(inputs).value)(weighed())["m"].value == close(0.5)

    def test_each_call_of_compiled_code_makes_new_quantities(self):
        def measure(x):
            return au.linear(lambda x: (x, 2 * x), {"x": Normal(x, 0.1)})

        compiled = jax.jit(measure)
        lanes = jax.vmap(measure)(jnp.array([1.0, 2.0]))
        for first, second in (
            (compiled(1.0), compiled(2.0)),
            [jax.tree.map(lambda x, n=n: x[n], lanes) for n in range(2)],
        ):
            assert gap(first[0], second[0]).u == close(0.1 * 2**0.5)
            assert gap(first[1], first[0]).u == close(0.1)
        inside = jax.jit(lambda x: gap(compiled(x)[0], compiled(x + 1)[0]).u)
        assert inside(1.0) == close(0.1 * 2**0.5)


def mixture(a, b, w, sin=jnp.sin):
    return {"p": w[0] * a + w[1] * a * b, "q": w[2] * b + w[3] * sin(a)}


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_agree_with_gtc_and_the_composed_function(seed, tmp_path):
    rng = np.random.default_rng(seed)
    readings = 1 + 0.1 * rng.normal(size=(3, 6)) + 0.1 * rng.normal(size=6)
    lone = {f"x{n}": (rng.uniform(1, 2), rng.uniform(0.01, 0.1), rng.uniform(3, 30)) for n in "012"}
    inputs = au.observations(dict(zip("rst", readings, strict=True))) | {
        name: Normal(x, u, dof=dof) for name, (x, u, dof) in lone.items()
    }
    theirs = GTC.type_a.multi_estimate_real(readings.tolist())
    theirs += [GTC.ureal(*stated) for stated in lone.values()]
    takers = [lambda name=name: inputs[name] for name in inputs]
    stages = []

    def saved(thing):
        au.save(thing, path := tmp_path / f"{len(list(tmp_path.iterdir()))}.json")
        return lambda: au.load(path)

    for _ in range(6):
        i, j = rng.integers(max(0, len(takers) - 9), len(takers), size=2)
        w = rng.normal(size=4)
        stages.append((i, j, w))
        result = au.linear(mixture, {"a": takers[i](), "b": takers[j](), "w": w}, check=False)
        theirs += mixture(theirs[i], theirs[j], w.tolist(), GTC.sin).values()
        for key in "pq":
            loaded, way = saved(result if rng.random() < 0.5 else result[key]), rng.integers(3)
            source = [lambda r=result: r, lambda r=result[key]: r, loaded][way]
            takers.append(lambda source=source, key=key: source().as_inputs()[key])
    chosen = [*rng.choice(len(takers) - 2, 3, replace=False), len(takers) - 1]
    last = au.linear(lambda **x: list(x.values()), {f"v{n}": takers[n]() for n in chosen})

    def composed(**x):
        known = list(x.values())
        for i, j, w in stages:
            known += mixture(known[i], known[j], w).values()
        return [known[n] for n in chosen]

    direct, ends = au.linear(composed, inputs, check=False), [theirs[n] for n in chosen]
    covariance = [[GTC.get_covariance(a, b) for a in ends] for b in ends]
    assert last.covariance == close(covariance, rel=1e-9, abs=1e-15)
    assert last.covariance == close(direct.covariance, rel=1e-9, abs=1e-15)
    assert last.dof == close([GTC.dof(x) for x in ends], rel=1e-9) == direct.dof
