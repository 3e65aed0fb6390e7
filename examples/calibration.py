"""A thermometer is calibrated by a straight line, and then used (JCGM 100, H.3)."""

import numpy as np

import autounc as au


def correction(t, y1, y2):
    return y1 + y2 * (t - 20)


t = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
b = np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / -1000
calibration = au.fit(correction, t, b, guess={"y1": 0, "y2": 0}, units={"y1": "degC"})
print(calibration)


def model(reading, y1, y2):
    return {"T": reading + correction(reading, y1, y2)}


# The parameters bring their correlation and their 9 degrees of freedom with them.
inputs = calibration.parameters | {"reading": 30.0 + au.resolution(0.01, unit="degC")}
print(au.budget(au.linear(model, inputs), units="degC"))
