"""A spectrum of 1,000 channels, reduced to a few correlated band values."""

import jax.numpy as jnp
import numpy as np

import autounc as au

wavelength = np.linspace(400, 700, 1000)
BANDS = {"blue": (420, 490), "green": (500, 570), "red": (600, 670)}


def model(spectrum):
    bands = {
        name: jnp.mean(spectrum[(wavelength >= low) & (wavelength < high)])
        for name, (low, high) in BANDS.items()
    }
    # The calibration error moves all channels in proportion, so it cancels in a ratio.
    return bands | {"ratio": bands["red"] / bands["blue"]}


readings = 50 + 100 * np.exp(-(((wavelength - 560) / 80) ** 2))  # A made-up lamp.
noise = au.Normal(readings, 5.0, label="noise", kind="random")
inputs = {"spectrum": noise + au.Normal(0, "1 %", shared="calibration")}

if __name__ == "__main__":
    result = au.linear(model, inputs)
    print(result)
    print("Correlation:", result.correlation.round(2), sep="\n")
    print(au.budget(result["green"], group=True))
