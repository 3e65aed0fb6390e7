"""The calibration of a 10 kg weight by substitution, set out as EA-4/02 does it.

The data are invented. The weight is to be within 0.5 g of its nominal mass.
"""

import autounc as au


def model(m_s, delta_m_D, delta_m, delta_m_C, B):
    return {"m_x": m_s + delta_m_D + delta_m + delta_m_C - B}


inputs = {
    "m_s": au.Normal(10_000.012, expanded="50 mg", k=2, unit="g", label="reference weight"),
    "delta_m_D": au.Uniform(0, "16 mg", unit="g", label="its drift"),
    "delta_m": au.Normal(0.412, "13 mg", dof=60, evaluation="A", unit="g", label="difference"),
    "delta_m_C": au.Triangular(0, "12 mg", unit="g", label="eccentricity"),
    "B": au.Uniform(0.003, "9 mg", unit="g", label="air buoyancy"),
}
symbols = {"delta_m": r"\delta m", "delta_m_D": r"\delta m_D", "delta_m_C": r"\delta m_C"}

report = au.evaluate(
    model,
    inputs,
    units="g",
    k=2,
    limits=(9_999.5, 10_000.5),
    rule="guarded",
    symbols=symbols,
    title="Calibration of a 10 kg weight",
)
options = {"layout": "calibration", "sections": ["result", "budget"]}
report.write("certificate.tex", **options)
print(report.to_text(**options))
