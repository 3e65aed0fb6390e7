import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations
from scipy import optimize

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.linspace(0, 4, 12)
NOISE = np.random.default_rng(0).normal(size=12)


def line(x, a, b):
    return a + b * x


def decay(x, height, time, offset):
    return height * jnp.exp(-x / time) + offset


def estimates(fitted):
    return np.array([x.value for x in fitted.parameters.values()])


def test_non_linear_fit_agrees_with_scipy():
    y = 5 * np.exp(-X / 1.3) + 1 + 0.05 * NOISE
    expected, covariance = optimize.curve_fit(decay, X, y, [4, 1, 0], xtol=1e-14, ftol=1e-14)
    fitted = au.fit(decay, X, y, guess={"height": 1, "time": 5, "offset": 0})
    assert estimates(fitted) == close(expected)
    assert fitted.parameters.covariance == close(covariance, rel=1e-5)
    assert fitted.residuals == close(y - decay(X, *expected), abs=1e-7)
    assert (fitted.chi_squared, fitted.dof) == close((fitted.residuals @ fitted.residuals, 9))

    # The same data in units that make the parameters differ by 1e21.
    with compilations() as seen:
        scaled = au.fit(decay, X * 1e-9, y * 1e12, guess=[1e12, 5e-9, 0])
    assert not seen
    assert estimates(scaled) == close(expected * [1e12, 1e-9, 1e12])
    assert scaled.parameters.correlation == close(fitted.parameters.correlation)


def test_an_ill_conditioned_polynomial_keeps_its_digits():
    x, y = 2000 + X, 1 + X**2 + 0.1 * NOISE
    fitted = au.fit(lambda x, c: jnp.polyval(c, x), x, y, guess={"c": np.zeros(3)})
    centred, covariance = np.polyfit(X, y, 2, cov=True)
    at = au.linear(lambda c: jnp.polyval(c, 2000.0), fitted.parameters)
    assert (at.value, at.u) == close((centred[2], covariance[2, 2] ** 0.5))


def test_full_covariance_weights_and_shared_sources_stay_shared():
    u = np.linspace(0.05, 0.2, 12)
    y = Normal(1 + 2 * X + u * NOISE, u) + Normal(0, 0.3, shared="offset")
    design, weights = np.stack([X**0, X], axis=1), np.linalg.inv(np.diag(u**2) + 0.09)
    covariance = np.linalg.inv(design.T @ weights @ design)
    fitted = au.fit(line, X, y, guess={"a": 0, "b": 0})
    assert estimates(fitted) == close(covariance @ design.T @ weights @ y.value)
    assert fitted.parameters.covariance == close(covariance)
    assert fitted.chi_squared == close(fitted.residuals @ weights @ fitted.residuals)
    later = fitted.parameters | {"reading": Normal(5, 0.3, shared="offset")}
    net = au.linear(lambda a, b, reading: reading - a, later)
    assert (net.u, net.dof) == close(((covariance[0, 0] - 0.09) ** 0.5, np.inf))


def test_uncertain_x_gives_the_line_of_pearson_and_york():
    x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    u_x = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5
    u_y = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5
    fitted = au.fit(line, Normal(x, u_x), Normal(y, u_y), guess={"a": 0, "b": 0})
    assert estimates(fitted) == close([5.47991022, -0.48053341])
    assert [p.u for p in fitted.parameters.values()] == close([0.29497, 0.057985], rel=2e-5)
    assert fitted.chi_squared == close(11.86635)


def test_uncertain_x_on_a_curve_is_the_most_likely_fit():
    x, y = X + 0.05 * NOISE[::-1], 5 * np.exp(-X / 1.3) + 1 + 0.05 * NOISE
    joint = optimize.least_squares(
        lambda p: np.concatenate([p[3:] - x, decay(p[3:], *p[:3]) - y]) / 0.05,
        [5, 1.3, 1, *x],
        jac="3-point",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    fitted = au.fit(decay, Normal(x, 0.05), Normal(y, 0.05), guess=[4, 1, 0])
    assert estimates(fitted) == close(joint.x[:3])
    assert fitted.parameters.covariance == close(np.linalg.inv(joint.jac.T @ joint.jac)[:3, :3])
    assert fitted.chi_squared == close(2 * joint.cost)


@pytest.mark.slow
def test_a_fit_inside_a_model_has_derivatives():
    def slope(y):
        return au.fit(line, X, y, guess=[0, 0]).parameters["b"].value

    expected = (X - X.mean()) / np.sum((X - X.mean()) ** 2)
    result = au.linear(slope, {"y": Normal(X + 0.1 * NOISE, 0.1)}, check=False)
    assert result.sensitivity["y"] == close(expected)
    assert jax.jit(slope)(3 * X) == close(3)


def test_parameters_that_the_data_cannot_separate_are_named():
    with pytest.raises(au.ModelError, match="cannot separate 'gain', 'scale':"):
        au.fit(lambda x, a, gain, scale: a + gain * scale * x, X, X + NOISE, guess=[1, 1, 1])


@pytest.mark.parametrize("guess", [[1, 1, 0], [-3, 20, 4]])
def test_a_search_that_runs_along_a_flat_valley_says_so(guess):
    # No decay bends this way, so the best is an ever slower and higher one.
    with pytest.raises(au.ModelError, match="flat direction") as caught:
        au.fit(decay, X, X + 0.01 * X**2, guess=guess, bounds={"time": (1e-3, None)})
    assert "closer guess" not in str(caught.value)


def test_a_narrow_curved_valley_is_followed_to_its_end():
    x = np.linspace(50, 125, 12)
    thermistor = lambda x, a, b, c: a * jnp.exp(b / (x + c))  # noqa: E731
    fitted = au.fit(thermistor, x, thermistor(x, 0.006, 6000, 340), guess=[2, 4e5, 2.5e4])
    assert estimates(fitted) == close([0.006, 6000, 340])


@pytest.mark.slow
def test_a_parameter_whose_size_says_nothing():
    def pulse(t, height, centre, width):
        return height * jnp.exp(-(((t - centre) / width) ** 2))

    y = pulse(X, 5, 2.2, 0.8) + 0.05 * NOISE
    near, far = (au.fit(pulse, X + t, y, guess=[1, t + 1.5, 1]) for t in (0, 1.7e9))
    assert estimates(far) - [0, 1.7e9, 0] == close(estimates(near), rel=1e-4)


def test_a_guess_outside_the_domain_is_named():
    with pytest.raises(au.ModelError, match="not finite at the guess"):
        au.fit(lambda x, a: jnp.log(x + a), X, X, guess=[-1])


def test_a_curve_that_does_not_describe_the_data_is_pointed_out():
    with pytest.warns(au.UncertaintyWarning, match="χ² = .* for 10 degrees"):
        au.fit(line, X, Normal(X**2, 0.01), guess=[0, 0])


@pytest.mark.parametrize(
    ("x", "y", "guess", "message"),
    [
        ([1, 2], [1, 2], [0, 0], "2 points cannot fix 2 parameters"),
        (X, X[:5], [0, 0], r"shape \(12,\), but y has .*\(5,\)"),
        (X, X, {"a": 0, "bb": 0}, "Did you mean 'b'"),
        (X, X * np.nan, [0, 0], r"y\[0\]=nan"),
        (Normal(X, 0.1), X, [0, 0], "y must be given as an input"),
        (X, X + Normal(0, 1), [0, 0], "singular"),
    ],
)
def test_bad_data(x, y, guess, message):
    with pytest.raises(au.InputError, match=message):
        au.fit(line, x, y, guess=guess)
