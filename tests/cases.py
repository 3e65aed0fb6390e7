"""Published worked examples: each function gives a model and its inputs."""

import math

import jax.numpy as jnp

import autounc as au
from autounc import Normal, Uniform

ROOT3 = math.sqrt(3)
H2_READINGS = {
    "V": [5.007, 4.994, 5.005, 4.990, 4.999],
    "I": [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
    "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
}
H3_T = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
H3_B = [-b / 1000 for b in (171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160)]


def _length(l_s, d0, d1, d2, alpha_s, theta, Delta, delta_alpha, delta_theta):
    return l_s + d0 + d1 + d2 - l_s * (delta_alpha * (theta + Delta) + alpha_s * delta_theta)


def end_gauge():
    """JCGM 100 H.1, in nm."""
    return _length, {
        "l_s": Normal(50000623, 25, dof=18, unit="nm"),
        "d0": Normal(215, 5.8, dof=24, unit="nm"),
        "d1": Normal(0, 3.9, dof=5, unit="nm"),
        "d2": Normal(0, 6.7, dof=8, unit="nm"),
        "alpha_s": Uniform(11.5e-6, 2e-6, unit="1/K"),
        "theta": Normal(-0.1, 0.2, unit="K"),
        "Delta": au.Arcsine(0, 0.5, unit="K"),
        "delta_alpha": Uniform(0, 1e-6, dof=50, unit="1/K"),
        "delta_theta": Uniform(0, 0.05, dof=2, unit="K"),
    }


def gauge_block():
    """JCGM 101 9.5, in nm."""
    return lambda **x: _length(**x) - 5e7, end_gauge()[1] | {
        "l_s": au.StudentT(50000623, 25, 18),
        "d0": au.StudentT(215, 6, 24),
        "d1": au.StudentT(0, 4, 5),
        "d2": au.StudentT(0, 7, 8),
        "delta_alpha": au.CurvilinearTrapezoid(0, 1e-6, 1e-7),
        "delta_theta": au.CurvilinearTrapezoid(0, 0.05, 0.025),
    }


def impedance():
    """JCGM 100 H.2, in ohms."""

    def model(V, I, phi):
        Z = V / I
        return {"R": Z * jnp.cos(phi), "X": Z * jnp.sin(phi), "Z": Z}

    return model, au.observations(H2_READINGS, units={"V": "V", "I": "A", "phi": "rad"})


def sum_of_four(*distributions):
    """JCGM 101 9.2."""
    return lambda a, b, c, d: a + b + c + d, dict(zip("abcd", distributions, strict=True))


def mass():
    """JCGM 101 9.3, in mg."""

    def model(m_R, dm_R, rho_a, rho_W, rho_R):
        return (m_R + dm_R) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100000

    return model, {
        "m_R": Normal(100000, 0.05, unit="mg"),
        "dm_R": Normal(1.234, 0.02, unit="mg"),
        "rho_a": Uniform(1.2, 0.1, unit="kg/m^3"),
        "rho_W": Uniform(8000, 1000, unit="kg/m^3"),
        "rho_R": Uniform(8000, 50, unit="kg/m^3"),
    }


def comparison_loss(x):
    """JCGM 101 9.4, in units of 1e-6."""
    return lambda x1, x2: 1e6 * (x1**2 + x2**2), {"x1": Normal(x, 0.005), "x2": Normal(0, 0.005)}


def polar(x):
    """JCGM 102 9.3."""

    def model(x1, x2):
        return {"R": jnp.hypot(x1, x2), "Theta": jnp.arctan2(x2, x1)}

    return model, {"x1": Normal(x, 0.01), "x2": Normal(0, 0.01)}


def resistance_thermometer():
    """JCGM 102 9.5, in degrees Celsius."""

    def residual(theta, R0, A, B, RS, r):
        return R0 * (1 + A * theta + B * theta**2) - r * RS

    return au.implicit(residual, guess=jnp.full(4, 10.0)), au.Inputs(
        {
            "R0": Normal(99.99610, 0.0005),
            "A": Normal(0.0039096, 2.7e-6),
            "B": Normal(-6.0e-7, 1.1e-7),
            "RS": Normal(99.99947, 0.0001),
            "r": Normal([1.0150054, 1.0300055, 1.0780057, 1.1200060], 5e-6),
        },
        correlation={("R0", "A"): -0.155, ("R0", "B"): 0.092, ("A", "B"): -0.959},
    )


def cadmium_standard():
    """Eurachem QUAM A1, in mg/l."""
    volume = (
        au.Triangular(100, 0.1, label="calibration", unit="ml")
        + Normal(0, 0.02, label="repeatability")
        + Uniform(0, 0.084, label="temperature")
    )
    inputs = {"m": Normal(100.28, 0.05, unit="mg"), "P": Uniform(0.9999, 1e-4), "V": volume}
    return lambda m, P, V: 1000 * m * P / V, inputs


def multimeter():
    """EA-4/02 S9, in volts."""
    return lambda E: E, {"E": 0.1 + Normal(0, 0.001) + Uniform(0, 0.05) + Uniform(0, 0.011)}


def ishigami():
    def model(x1, x2, x3):
        return jnp.sin(x1) + 7 * jnp.sin(x2) ** 2 + 0.1 * x3**4 * jnp.sin(x1)

    return model, dict.fromkeys(["x1", "x2", "x3"], Uniform(0, math.pi))


def polynomial():
    inputs = {"x1": Uniform(10, u=math.sqrt(2)), "x2": Uniform(100, u=math.sqrt(20))}
    return lambda x1, x2: x1**2 + 2 * x2, inputs


def infrared_thermometer():
    """In kelvin."""

    def signal(T):
        return 17000 / (jnp.exp(1430 / T) - 1)

    def model(s, epsilon, T_amb, tau, T_atm):
        own = (s - (1 - epsilon) * tau * signal(T_amb) - (1 - tau) * signal(T_atm)) / (
            epsilon * tau
        )
        return 1430 / jnp.log(17000 / own + 1)

    return model, {
        "s": Normal(250, 1),
        "epsilon": Uniform(0.9, 0.05),
        "T_amb": Uniform(293, 5, unit="K"),
        "tau": Normal(0.98, 0.005),
        "T_atm": Normal(293, 2, unit="K"),
    }


def thermocouple():
    """Two voltages read by one voltmeter."""

    def voltage(scatter, bias):
        noise = Normal(1.0, scatter, kind="random", label="noise")
        return noise + Normal(0, bias, shared="voltmeter")

    inputs = {"V1": voltage(0.002, 0.004), "V2": voltage(0.003, 0.005), "x3": Normal(0, 0.1)}
    return lambda V1, V2, x3: 25 * V1 + 10 * V2 + x3, inputs


def reads_a_global(x):
    return ROOT3 * x
