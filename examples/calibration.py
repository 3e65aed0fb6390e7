"""Cadmium released from ceramic ware: from standards to a result (after Eurachem QUAM, A5)."""

import numpy as np

import autounc as au


def line(c, intercept, slope):
    return intercept + slope * c


standards = au.Exact(np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 3), unit="mg/l")
absorbance = np.array([28, 29, 29, 84, 83, 81, 135, 131, 133, 180, 181, 183, 215, 230, 216]) / 1000
calibration = au.fit(line, standards, absorbance, guess={"intercept": 0, "slope": 1})
print(calibration)

# The sample was read twice. Its u holds the scatter of those readings and that of the line.
c0 = calibration.invert([0.0712, 0.0716])
print(f"c0 = ({au.notation(c0.value, c0.u)}) {c0.unit} with {c0.dof:.0f} degrees of freedom")


def released(c0, V, d, f_shape, f_acid, f_time, f_temp):
    area = np.pi * (d / 2) ** 2 * f_shape
    return {"r": c0 * V / area * f_acid * f_time * f_temp}


volume = (
    au.Triangular(0.3303, "0.5 %", unit="l", label="filling")
    + au.Triangular(0, "1 %", label="reading")
    + au.Triangular(0, "2.5 ml", label="cylinder")
    + au.Uniform(0, "0.14 ml", label="temperature")
)
inputs = {
    "c0": c0,
    "V": volume,
    "d": au.Normal(2.70, 0.01, unit="dm"),
    "f_shape": au.Normal(1, limit=0.05, p=0.95),
    "f_acid": au.Normal(1, 0.0008),
    "f_time": au.Uniform(1, 0.0015),
    "f_temp": au.Uniform(1, 0.1),
}
print(au.budget(au.linear(released, inputs), units="mg/dm^2"))
