"""Calibration of a 100 g weight against a reference, in air (JCGM 101, 9.3).

The sensitivity coefficients of all three densities are zero at the estimates. First order
therefore misses their effect, and the report says so.

autounc run examples/mass.py -o mass.tex
"""

import autounc as au


def model(m_R, delta_m_R, rho_a, rho_W, rho_R):
    buoyancy = (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)
    return {"delta_m": (m_R + delta_m_R) * (1 + buoyancy) - 100_000}


inputs = {
    "m_R": au.Normal(100_000, 0.05, unit="mg", label="reference weight"),
    "delta_m_R": au.Normal(1.234, 0.02, unit="mg", label="added weight"),
    "rho_a": au.Uniform(1.2, 0.1, unit="kg/m^3", label="density of air"),
    "rho_W": au.Uniform(8000, 1000, unit="kg/m^3", label="density of weight"),
    "rho_R": au.Uniform(8000, 50, unit="kg/m^3", label="density of reference"),
}
units = {"delta_m": "mg"}

if __name__ == "__main__":
    print(au.evaluate(model, inputs, units=units))
