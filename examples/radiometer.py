"""A spectroradiometer: a spectrum of 301 points, and three photometric results from it."""

import jax.numpy as jnp
import numpy as np

import autounc as au

wavelength = np.linspace(400, 700, 301)


def peak(centre, width):
    return np.exp(-(((wavelength - centre) / width) ** 2) / 2)


# Rough stand-ins for the CIE's colour-matching functions.
MATCHING = np.array(
    [1.06 * peak(598, 33) + 0.36 * peak(446, 19), peak(557, 42), 1.8 * peak(450, 22)]
)


def model(signal, reference, lamp, distance):
    """The lamp's irradiance is certified at 0.5 m."""
    E = signal / reference * lamp * (0.5 / distance) ** 2
    X, Y, Z = jnp.dot(MATCHING, E)
    return {"E": E, "E_v": 0.683 * Y, "x": X / (X + Y + Z), "y": Y / (X + Y + Z)}


# Made-up readings of a white LED and of the standard lamp.
lamp = 20 + 0.4 * (wavelength - 400)
reference = 300 * lamp * peak(600, 200)
signal = reference / lamp * (1 + 20 * peak(450, 12) + 14 * peak(580, 60))

inputs = {
    "signal": au.Normal(signal, np.sqrt(signal) / 3, kind="random"),
    "reference": au.Normal(reference, np.sqrt(reference) / 3, kind="random"),
    # Neighbouring wavelengths have nearly the same error in the lamp's certificate.
    "lamp": au.Normal(lamp, "0.8 %", correlation=au.Decay(100, at=wavelength)),
    "distance": au.Normal(0.5, 0.001, unit="m"),
}
units = {"E": "mW/(m^2 nm)", "E_v": "lx"}
along = {"E": {"wavelength / nm": wavelength}}

if __name__ == "__main__":
    report = au.evaluate(model, inputs, units=units, along=along, trials=50_000)
    print(report)
    print("At 555 nm:", report.result["E[155]"])
