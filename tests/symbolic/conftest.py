import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import autounc as au
from autounc._inputs.inputs import as_joint
from autounc._model.program.program import Program
from autounc._symbolic.formula import derive


@pytest.fixture(scope="session")
def derived():
    """The formulas of a model whose inputs, given as estimates, are each uncertain by 0.01."""

    def normal(value):
        if isinstance(value, complex):
            return au.Complex(au.Normal(value.real, 0.01), au.Normal(value.imag, 0.01))
        return au.Normal(value, 0.01)

    def formulas(model, **values):
        return derive(Program.of(model, as_joint({n: normal(x) for n, x in values.items()})))

    return formulas


@pytest.fixture(scope="session")
def value_of():
    """Evaluates expressions as a user would, at a point given in the order of the symbols."""

    def evaluate(formula, expressions, point):
        symbols = list(formula.symbols.values())
        function = sympy.lambdify(symbols, expressions, ["scipy", "numpy"], docstring_limit=0)
        with np.errstate(all="ignore"):
            return np.real_if_close(np.array(function(*np.array(point, float)), complex))

    return evaluate


@pytest.fixture(scope="session")
def published(derived):
    """Worked examples of JCGM 100 and 101, a thermometer, an orifice plate and 60 inputs."""

    def end_gauge(l_s, d0, d1, d2, alpha_s, theta, Delta, delta_alpha, delta_theta):
        expansion = delta_alpha * (theta + Delta) + alpha_s * delta_theta
        return {"l": l_s + d0 + d1 + d2 - l_s * expansion}

    def impedance(V, I, phi):
        return {"R": V / I * jnp.cos(phi), "X": V / I * jnp.sin(phi), "Z": V / I}

    def mass(mR, delta_mR, rho_a, rhoW, rhoR):
        return {"delta_m": (mR + delta_mR) * (1 + (rho_a - 1.2) * (1 / rhoW - 1 / rhoR)) - 100000}

    def infrared(s, eps, Tamb, tau, Tatm):
        def signal(T):
            return 17000 / (jnp.exp(1430 / T) - 1)

        own = (s - (1 - eps) * tau * signal(Tamb) - (1 - tau) * signal(Tatm)) / (eps * tau)
        return {"T": 1430 / jnp.log(17000 / own + 1)}

    def orifice(C, d, D, dp, p, T):
        R = 287.058
        kappa = 1.4
        beta = d / D
        rho = p / (R * T)
        eps = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - ((p - dp) / p) ** (1 / kappa))
        q = C / jnp.sqrt(1 - beta**4) * eps * jnp.pi / 4 * d**2 * jnp.sqrt(2 * dp * rho)
        return {"q": q}

    def sixty(a, T):
        return jnp.sqrt(jnp.sum(a * jnp.exp(-T / 300))) * jnp.prod(T) / jnp.prod(a)

    zeros = dict.fromkeys(("d1", "d2", "Delta", "delta_alpha", "delta_theta"), 0.0)
    return {
        "end gauge": derived(end_gauge, l_s=50000623, d0=215, alpha_s=11.5e-6, theta=-0.1, **zeros),
        "impedance": derived(impedance, V=4.999, I=0.019661, phi=1.04446),
        "mass": derived(mass, mR=1e5, delta_mR=1.234, rho_a=1.2, rhoW=8000, rhoR=8000),
        "infrared": derived(infrared, s=250, eps=0.9, Tamb=293, tau=0.98, Tatm=293),
        "orifice": derived(orifice, C=0.6, d=0.05, D=0.1, dp=2e4, p=2e5, T=293),
        "sixty": derived(sixty, a=np.linspace(1, 2, 30), T=np.linspace(1, 2, 30)),
    }
