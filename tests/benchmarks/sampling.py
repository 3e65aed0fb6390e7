"""A million trials, from building the inputs to u and the shortest 95 % interval."""

import math

import cases
import metrolopy as uc
import numpy as np
import suncal
from timing import race

import autounc as au

TRIALS = 10**6
# Each input is (shape, estimate, width), and then its dof or the d of a curvilinear trapezoid.
MASS = {
    "mR": ("normal", 100000, 0.05),
    "dmR": ("normal", 1.234, 0.02),
    "rhoa": ("uniform", 1.2, 0.1),
    "rhoW": ("uniform", 8000, 1000),
    "rhoR": ("uniform", 8000, 50),
}
GAUGE = {
    "ls": ("t", 50000623, 25, 18),
    "d0": ("t", 215, 6, 24),
    "d1": ("t", 0, 4, 5),
    "d2": ("t", 0, 7, 8),
    "alphas": ("uniform", 11.5e-6, 2e-6),
    "theta": ("normal", -0.1, 0.2),
    "cycle": ("arcsine", 0, 0.5),
    "dalpha": ("curvilinear", 0, 1e-6, 1e-7),
    "dtheta": ("curvilinear", 0, 0.05, 0.025),
}
INFRARED = {
    "s": ("normal", 250, 1),
    "eps": ("uniform", 0.9, 0.05),
    "Tamb": ("uniform", 293, 5),
    "tau": ("normal", 0.98, 0.005),
    "Tatm": ("normal", 293, 2),
}
MASS_MODEL = "(mR + dmR) * (1 + (rhoa - 1.2) * (1 / rhoW - 1 / rhoR)) - 100000"
GAUGE_MODEL = "ls + d0 + d1 + d2 - ls * (dalpha * (theta + cycle) + alphas * dtheta) - 50000000"
INFRARED_MODEL = (
    "1430 / log(17000 * eps * tau / (s - (1 - eps) * tau * 17000 / (exp(1430 / Tamb) - 1)"
    " - (1 - tau) * 17000 / (exp(1430 / Tatm) - 1)) + 1)"
)


def as_function(expression, names, maths):
    return eval(f"lambda {', '.join(names)}: {expression}", {"exp": maths.exp, "log": maths.log})


def with_autounc(case):
    result = au.monte_carlo(*case(), trials=TRIALS)
    low, high = result.interval(0.95, "shortest")
    return result.u, high - low


def by_hand(expression, inputs):
    rng = np.random.default_rng(0)
    draw = {
        "normal": lambda x, u: rng.normal(x, u, TRIALS),
        "uniform": lambda x, a: rng.uniform(x - a, x + a, TRIALS),
        "t": lambda x, u, dof: x + u * rng.standard_t(dof, TRIALS),
        "arcsine": lambda x, a: x + a * np.sin(rng.uniform(-np.pi / 2, np.pi / 2, TRIALS)),
        "curvilinear": lambda x, a, d: (
            x + rng.uniform(a - d, a + d, TRIALS) * rng.uniform(-1, 1, TRIALS)
        ),
    }
    y = as_function(expression, inputs, np)(*(draw[shape](*x) for shape, *x in inputs.values()))
    y.sort()
    span = round(0.95 * TRIALS)
    return y.std(ddof=1), (y[span:] - y[:-span]).min()


def with_metrolopy(expression, inputs):
    make = {
        "normal": uc.NormalDist,
        "uniform": lambda x, a: uc.UniformDist(center=x, half_width=a),
        "t": uc.TDist,
        "arcsine": lambda x, a: uc.ArcSinDist(center=x, half_width=a),
        "curvilinear": lambda x, a, d: uc.CurvlinearTrapDist(
            center=x, half_width=a, limit_half_range=d
        ),
    }
    y = as_function(expression, inputs, uc)(
        *(uc.gummy(make[shape](*x)) for shape, *x in inputs.values())
    )
    y.p, y.cimethod = 0.95, "shortest"
    y.sim(TRIALS)
    low, high = y.cisim
    return y.usim, high - low


def with_suncal(expression, inputs):
    state = {
        "normal": lambda u: {"dist": "normal", "std": u},
        "uniform": lambda a: {"dist": "uniform", "a": a},
        "t": lambda u, dof: {"dist": "t", "std": u * math.sqrt(dof / (dof - 2)), "df": dof},
        "arcsine": lambda a: {"dist": "arcsine", "a": a},
        "curvilinear": lambda a, d: {"dist": "curvtrap", "a": a, "d": d},
    }
    model = suncal.Model(f"y = {expression}")
    for name, (shape, x, *widths) in inputs.items():
        model.var(name).measure(x).typeb(**state[shape](*widths))
    result = model.monte_carlo(samples=TRIALS)
    interval = result.expand("y", shortest=True, conf=0.95)
    return result.uncertainty["y"], interval.high - interval.low


def main():
    for title, case, expression, inputs, u in [
        ("JCGM 101 9.3, mass", cases.mass, MASS_MODEL, MASS, 0.075),
        ("JCGM 101 9.5, gauge block", cases.gauge_block, GAUGE_MODEL, GAUGE, 36),
        ("Infrared thermometer", cases.infrared_thermometer, INFRARED_MODEL, INFRARED, 1.4),
    ]:
        peers = {"NumPy by hand": by_hand, "MetroloPy": with_metrolopy, "suncal": with_suncal}
        contenders = {"autounc": lambda case=case: with_autounc(case)} | {
            name: lambda work=work, given=(expression, inputs): work(*given)
            for name, work in peers.items()
        }
        # About five standard errors of the difference between two runs.
        race(f"{title}: 1e6 trials", contenders, tolerance=(0.006 * u, 0.03 * u))
