"""Run the examples, and keep a picture of each for the gallery.

python docs/tools/gallery.py [NAME]...
"""

import contextlib
import runpy
import shutil
import sys
import tempfile
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
from refresh import DOCS, keep_picture

import autounc as au

EXAMPLES = DOCS.parent / "examples"


def impedance(example: SimpleNamespace) -> None:
    au.plot.pairs(au.evaluate(example.model, example.inputs, units=example.units))


def mass(example: SimpleNamespace) -> None:
    au.plot.density(au.evaluate(example.model, example.inputs, units=example.units))


def calibration(example: SimpleNamespace) -> None:
    au.plot.fit(example.calibration)


def spectrum(example: SimpleNamespace) -> None:
    au.plot.correlation(au.linear(example.model, example.inputs))


def cooling(example: SimpleNamespace) -> None:
    au.plot.contributions(au.linear(example.model, example.inputs))


def experiment_design(example: SimpleNamespace) -> None:
    waits = np.linspace(0.5, 10, 100)
    _, ax = plt.subplots(figsize=(4, 2.6), layout="constrained")
    ax.plot(waits, jax.vmap(example.uncertainty)(waits))
    ax.plot(example.wait, example.uncertainty(example.wait), "o", label="found by gradient descent")
    ax.set(xlabel="wait / s", ylabel="u(rate) / (1/s)", ylim=0)
    ax.legend(frameon=False)


def infrared_image(example: SimpleNamespace) -> None:
    plt.figure(example.figure)


# Each leaves its picture as the current figure.
DRAWINGS = [impedance, mass, calibration, spectrum, cooling, experiment_design, infrared_image]


def keep(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if name == "paper":
            sys.argv[1:] = []
            runpy.run_path(str(EXAMPLES / "paper" / "make.py"))
            shutil.copy("paper/article.pdf", "example-paper.pdf")
        else:
            draw = next(draw for draw in DRAWINGS if draw.__name__ == name)
            draw(SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"))))
            plt.savefig(f"example-{name}.png", dpi=110)
            plt.close("all")
        keep_picture(f"example-{name}")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:] or [*(draw.__name__ for draw in DRAWINGS), "paper"]:
        keep(name)
