"""A thermal image with an uncertainty for every pixel. It writes infrared_image.png."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import autounc as au


def radiance(T):
    return 17000 / jnp.expm1(1430 / T)


def temperature(signal, emissivity, T_amb, tau, T_atm):
    """One pixel, in kelvin: take off what is reflected and what the air emits, then invert."""
    stray = (1 - emissivity) * tau * radiance(T_amb) + (1 - tau) * radiance(T_atm)
    return 1430 / jnp.log1p(17000 * emissivity * tau / (signal - stray))


# A made-up scene: a warm spot, and a shiny strip whose emissivity is low.
y, x = np.mgrid[-1:1:240j, -1:1:320j]
signal = 140 + 110 * np.exp(-4 * (x**2 + y**2))
emissivity = np.where(abs(x - 0.3) < 0.1, 0.6, 0.9)

inputs = {
    "signal": au.Normal(signal, 1.0),  # The noise of each pixel is its own.
    "emissivity": emissivity + au.Uniform(0, 0.05),  # This error is common to all of them.
    "T_amb": au.Uniform(293, 5, unit="K"),
    "tau": au.Normal(0.98, 0.005),
    "T_atm": au.Normal(293, 2, unit="K"),
}
image = au.sweep(temperature, inputs)
print("Centre pixel:", au.notation(image.value[120, 160], image.u[120, 160]), "K")

# The pixels stay correlated, so averaging removes the noise but not the common errors.
spot = au.linear(lambda T: {"spot": T[110:130, 150:170].mean()}, image.as_inputs("T"))
print(spot, "K")

figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, values, label in zip(axes, (image.value, image.u), ("T / K", "u(T) / K"), strict=True):
    figure.colorbar(ax.imshow(values, cmap="inferno"), label=label)
    ax.set_axis_off()
figure.savefig("infrared_image.png")
