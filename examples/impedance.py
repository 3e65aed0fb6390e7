"""Resistance, reactance and impedance from five simultaneous readings (JCGM 100, H.2).

autounc run examples/impedance.py -o impedance.tex
"""

import jax.numpy as jnp

import autounc as au


def model(V, I, phi):
    Z = V / I
    return {"R": Z * jnp.cos(phi), "X": Z * jnp.sin(phi), "Z": Z}


# The readings were taken together, so their means are correlated.
inputs = au.observations(
    {
        "V": [5.007, 4.994, 5.005, 4.990, 4.999],
        "I": [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
        "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
    },
    units={"V": "V", "I": "A", "phi": "rad"},
)
units = {"R": "ohm", "X": "ohm", "Z": "ohm"}

if __name__ == "__main__":
    print(au.evaluate(model, inputs, units=units))
