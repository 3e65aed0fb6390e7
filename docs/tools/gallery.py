"""Run the examples, and keep a picture of each for the gallery.

python docs/tools/gallery.py [NAME]...
"""

import contextlib
import inspect
import runpy
import shutil
import sys
import tempfile
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
from refresh import DOCS, digest, keep_picture

import autounc as au

EXAMPLES = DOCS.parent / "examples"


def impedance(example: SimpleNamespace) -> None:
    au.plot.pairs(au.evaluate(example.model, example.inputs, units=example.units))


def mass(example: SimpleNamespace) -> None:
    au.plot.density(au.evaluate(example.model, example.inputs, units=example.units))


def heat_meter(example: SimpleNamespace) -> None:
    au.plot.contributions(au.linear(example.model, example.inputs))


def calibration(example: SimpleNamespace) -> None:
    au.plot.fit(example.calibration)


def spectrum(example: SimpleNamespace) -> None:
    au.plot.correlation(au.linear(example.model, example.inputs))


def radiometer(example: SimpleNamespace) -> None:
    options = {"units": example.units, "along": example.along, "trials": 50_000}
    report = au.evaluate(example.model, example.inputs, **options)
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    au.plot.band(report, ax=left)
    au.plot.contributions(report, relative=True, ax=right)


def cooling(example: SimpleNamespace) -> None:
    au.plot.contributions(au.linear(example.model, example.inputs))


def experiment_design(example: SimpleNamespace) -> None:
    waits = np.linspace(0.5, 10, 100)
    _, ax = plt.subplots(figsize=(4, 2.6), layout="constrained")
    ax.plot(waits, jax.vmap(example.uncertainty)(waits))
    ax.plot(example.wait, example.uncertainty(example.wait), "o", label="found by gradient descent")
    ax.set(xlabel="wait / s", ylabel="u(rate) / (1/s)", ylim=0)
    ax.legend(frameon=False)


def robust_network(example: SimpleNamespace) -> None:
    _, ax = plt.subplots(figsize=(4, 2.6), layout="constrained")
    for shift, (name, pair) in zip((-0.2, 0.2), example.found.items(), strict=True):
        ax.bar(np.arange(3) + shift, [*pair, np.hypot(*pair)], 0.4, label=f"trained on {name}")
    ax.set_xticks(range(3), ["misfit", "u", "together"])
    ax.margins(y=0.4)
    ax.legend(frameon=False, loc="upper left")


def infrared_image(example: SimpleNamespace) -> None:
    plt.figure(example.figure)


# Each leaves its picture as the current figure.
DRAWINGS = [
    impedance,
    mass,
    heat_meter,
    calibration,
    spectrum,
    radiometer,
    cooling,
    experiment_design,
    robust_network,
    infrared_image,
]
NAMES = [*(draw.__name__ for draw in DRAWINGS), "paper", "certificate"]


def stamp_for(name: str) -> str:
    """Of the example's files, and of the function here that draws it."""
    files = [*EXAMPLES.glob(f"{name}.py"), *sorted(EXAMPLES.glob(f"{name}/*.*"))]
    code = [file.read_text(encoding="utf-8") for file in files if file.suffix in (".py", ".tex")]
    return digest(*code, *(inspect.getsource(draw) for draw in DRAWINGS if draw.__name__ == name))


def keep(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if name == "paper":
            sys.argv[1:] = []
            runpy.run_path(str(EXAMPLES / "paper" / "make.py"))
            shutil.copy("paper/article.pdf", "example-paper.pdf")
        elif name == "certificate":
            runpy.run_path(str(EXAMPLES / "certificate.py"))
            shutil.copy("certificate.tex", "example-certificate.tex")
        else:
            draw = next(draw for draw in DRAWINGS if draw.__name__ == name)
            draw(SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"))))
            plt.savefig(f"example-{name}.png", dpi=110)
            plt.close("all")
        keep_picture(f"example-{name}", stamp_for(name))


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:] or NAMES:
        keep(name)
