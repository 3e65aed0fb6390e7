import math
import warnings

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches
from scipy import optimize, stats

import autounc as au
from autounc import Normal, Uniform


def add(a, b):
    return a + b


class TestSecondOrder:
    def test_quadratic_forms_of_correlated_normals_are_exact(self):
        rng = np.random.default_rng(0)
        forms, root, mean = rng.normal(size=(2, 3, 3)), rng.normal(size=(3, 3)), rng.normal(size=3)
        forms, covariance = forms + forms.swapaxes(1, 2), root @ root.T
        result = au.second_order(
            lambda x: forms @ x @ x, {"x": au.MultivariateNormal(mean, covariance)}
        )
        expected = [
            [
                2 * np.trace(a @ covariance @ b @ covariance) + 4 * mean @ a @ covariance @ b @ mean
                for b in forms
            ]
            for a in forms
        ]
        assert result.covariance == close(expected, rel=1e-12)
        assert result.as_inputs().covariance == close(expected, rel=1e-12)
        assert result.bias == close([np.trace(a @ covariance) for a in forms], rel=1e-12)

    def test_third_derivatives(self):
        result = au.second_order(lambda x: (jnp.sin(x), x), {"x": Normal(0, 0.3, shared="s")})
        expected = [[0.09 - 0.3**4, 0.09 - 0.3**4 / 2], [0.09 - 0.3**4 / 2, 0.09]]
        assert result.covariance == close(expected)
        assert result[0].as_inputs()["y_0"].u ** 2 == close(expected[0][0])

    def test_a_negative_variance_is_an_error(self):
        with pytest.raises(au.ModelError, match="negative u²"):
            au.second_order(lambda x: jnp.sin(x), {"x": Normal(0, 2)})


class TestConvolution:
    @pytest.mark.parametrize(
        ("a", "b"),
        [
            (au.Arcsine(0, 1), Normal(0, 1e-4)),
            (au.Arcsine(0, 1), au.Arcsine(0, 0.3)),
            (Uniform(0, 1000), Uniform(0, 0.001)),
            (Uniform(0, 1), au.StudentT(0, 0.5, 2)),
            (Uniform(0, 1), au.StudentT(0, 1, 1)),
            (au.Arcsine(0, 1), au.StudentT(0, 0.001, 3)),
            (au.Exponential(1), Normal(0, 0.3)),
            (au.LogNormal(1, 2), Uniform(0, 0.1)),
        ],
    )
    def test_intervals_against_quadrature(self, a, b):
        result = au.convolution(lambda a, b: a - b, {"a": a, "b": b})
        levels = (np.arange(100_000) + 0.5) / 100_000
        narrow, wide, sign = (b, a, 1) if b.u < a.u else (a, b, -1)
        points = narrow.quantile(levels)

        def cdf(y):
            below = wide.cdf(points + sign * y).mean()
            return below if sign > 0 else 1 - below

        for p in (0.6827, 0.95, 0.99):
            ends = [
                optimize.brentq(lambda y, q=q: cdf(y) - q, -2e3, 2e3)
                for q in (0.5 - p / 2, 0.5 + p / 2)
            ]
            assert result.interval(p) == close(ends, abs=1e-4 * result.u)

    def test_discrete_beside_continuous(self):
        result = au.convolution(add, {"a": au.Poisson(2), "b": Normal(0, 0.2)})
        x, counts = np.linspace(-1, 8, 19), np.arange(40)[:, None]
        chances = stats.poisson.pmf(counts, 2)
        assert result.cdf(x) == close((chances * stats.norm.cdf(x, counts, 0.2)).sum(0), abs=1e-4)
        assert result.pdf(x) == close((chances * stats.norm.pdf(x, counts, 0.2)).sum(0), abs=1e-3)

    def test_shortest_interval(self):
        result = au.convolution(add, dict.fromkeys("ab", au.Exponential(1)))
        law = stats.gamma(2)
        tail = optimize.brentq(lambda q: np.diff(law.pdf(law.ppf([q, q + 0.95])))[0], 1e-6, 0.04)
        assert result.interval(kind="shortest") == close(
            law.ppf([tail, tail + 0.95]), abs=1e-4 * result.u
        )

    def test_a_result_stays_within_the_limits_of_its_sources(self):
        result = au.convolution(lambda a: -a, {"a": au.Exponential(1)})
        assert result.interval(kind="shortest") == close((np.log(0.05), 0), abs=1e-4)

    def test_observations_shared_sources_and_arrays(self):
        assert au.convolution(*cases.impedance()).k() == close(dict.fromkeys("RXZ", 2.776445))
        shared = au.convolution(add, dict.fromkeys("ab", Uniform(0, 1, shared="s")))
        assert shared.expanded() == close(1.9)
        many = au.convolution(lambda x: x.sum(), {"x": Uniform(np.full(12, 0.5), 0.5)})
        assert many.quantile(0.975) == close(stats.irwinhall(12).ppf(0.975))
        assert au.convolution(add, {"a": 1, "b": 2}).interval() == (3, 3)

    def test_what_it_cannot_do_is_refused(self):
        inputs = au.Inputs(dict.fromkeys("ab", Uniform(0, 1)), correlation={("a", "b"): 0.5})
        with pytest.raises(au.InputError, match="Use monte_carlo"):
            au.convolution(add, inputs)
        with pytest.raises(au.InputError, match="beyond what convolution resolves"):
            au.convolution(lambda t: t, {"t": au.StudentT(0, 1, 1)}).interval(0.99999)


class TestPerturbation:
    def test_numpy_code_gives_the_result_of_linear(self):
        def legacy(V, I, phi):
            return {"R": V / I * math.cos(phi), "X": V / I * np.sin(phi), "Z": float(V / I)}

        model, inputs = cases.impedance()
        exact = au.linear(model, inputs)
        for step in (1e-3, {"V": 1e-5, "I": "0.001 %", "phi": 1e-5}):
            result = au.perturbation(legacy, inputs, step=step)
            assert result.covariance == close(exact.covariance)
            assert result.dof == exact.dof

    def test_a_model_that_changes_its_argument(self):
        def legacy(x, z):
            x *= 2
            return x.sum() + z.imag

        inputs = {"x": Normal([1, 2], [0.2, 0]), "z": au.Complex(1, Normal(0, 0.3))}
        assert au.perturbation(legacy, inputs).u == close(0.5)

    def test_failures(self):
        with pytest.raises(au.ModelError, match=r"not finite at x=-0\.5"):
            au.perturbation(lambda x: np.log(x), {"x": Normal(0.5, 1)})
        with pytest.warns(au.UncertaintyWarning, match="rounding"):
            au.perturbation(lambda x: 1e9 + x, {"x": Normal(0, 1)}, step=1e-6)


class TestLimitsAndIncrements:
    def test_worst_case(self):
        inputs = {
            "a": Uniform(1, 0.1) + Normal(0, 0.01),
            "x": au.Triangular([1, 1], [0.2, 0.3]),
            "p": Uniform(0, 0.5, shared="s"),
            "q": Uniform(0, 0.4, shared="s"),
        }
        result = au.worst_case(lambda a, x, p, q: 2 * a + x[0] - x[1] + p - q, inputs, k=3)
        assert result.contributions == close({"a": 0.26, "x": 0.5, "s": 0.1})
        assert (result.bound, result.relative_bound) == close((0.86, 0.43))

    def test_increment_with_signs_units_and_arrays(self):
        inputs = {"U": au.Exact(2.0, unit="V"), "x": [1.0, -2.0]}
        result = au.increment(lambda U, x: U * x, inputs, {"U": "-100 mV", "x": "10 %"})
        assert result.exact == close([0.09, -0.18])
        assert result.relative_differential == close([0.05, 0.05])
        with pytest.raises(au.InputError, match="Did you mean 'U'"):
            au.increment(lambda U, x: U * x, inputs, {"u": 1})


class TestAllocation:
    def test_lagranges_solution(self):
        inputs = {"a": Uniform(1, 1, unit="V"), "b": 2.0, "c": Normal(0, 0.3)}
        found = au.allocate(lambda a, b, c: a + 4 * b + c, inputs, 0.5, ["a", "b"], cost={"a": 4})
        # u² is in proportion to √cost/|c|, here 2 to 1/4, and Σ c²u² = 0.16.
        assert (found["a"].u ** 2, found["b"].u ** 2, found["c"].u) == close(
            (0.16 / 3, 0.02 / 3, 0.3)
        )
        assert (type(found["a"]), found["a"].unit) == (Uniform, "V")

    def test_with_correlation_no_other_choice_is_cheaper(self):
        inputs = au.Inputs(
            dict.fromkeys("abc", Normal(1, 0.1)), correlation={("a", "b"): 0.5, ("a", "c"): -0.4}
        )
        found = au.allocate(lambda a, b, c: a + 2 * b + c, inputs, target="10 %", free=["a", "b"])

        def partner(a):
            return optimize.brentq(lambda b: a * a + 4 * b * b + 2 * a * b - 0.08 * a - 0.15, 0, 1)

        best = optimize.minimize_scalar(
            lambda a: a**-2 + partner(a) ** -2, (0.1, 0.2, 0.3), tol=1e-10
        ).x
        assert (found["a"].u, found["b"].u) == close((best, partner(best)))

    def test_several_outputs_and_single_sources(self):
        inputs = {"a": au.LogNormal(1, 0.5), "b": Normal(0, 1, label="noise") + Normal(0, 0.3)}

        def model(a, b):
            return {"p": a, "q": b}

        found = au.allocate(model, inputs, target={"p": 2, "q": 0.5}, free=["a", "b.noise"])
        assert au.linear(model, found).u == close({"p": 2, "q": 0.5})
        assert found["a"].bound == close(0, abs=1e-14)
        matches(au.monte_carlo(model, found)["q"], u=0.5)

    def test_an_unreachable_target_gives_the_floor(self):
        with pytest.raises(au.InputError, match=r"floor of u = 0\.3\."):
            au.allocate(add, {"a": Normal(0, 0.3), "b": Normal(0, 1)}, target=0.2, free=["b"])


@pytest.mark.parametrize("p", [0.6, 0.95, 0.99, 0.997])
def test_two_cauchy_terms_convolve_to_a_third(p):
    """The scales of Cauchy distributions add. The last interval ends on the coarse grid."""
    inputs = {"a": au.StudentT(0, 1, 1), "b": au.StudentT(0, 0.5, 1)}
    with warnings.catch_warnings(action="ignore"):
        high = au.convolution(lambda a, b: a + b, inputs).interval(p)[1]
    assert high == pytest.approx(1.5 * np.tan(np.pi * p / 2), rel=1e-4)
