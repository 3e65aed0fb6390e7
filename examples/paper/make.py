"""A two-column article whose numbers, formulas, budget and figure all come from this script.

    python examples/paper/make.py [FOLDER]

It writes them to the folder, by default `paper`, and typesets `article.pdf` there.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import autounc as au


def orifice(C, d, D, delta_p, p, T):
    """The mass flow of dry air through an orifice plate."""
    beta = d / D
    rho = p / (287.05 * T)
    eps = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - (1 - delta_p / p) ** (1 / 1.4))
    return {"q": C / jnp.sqrt(1 - beta**4) * eps * jnp.pi / 4 * d**2 * jnp.sqrt(2 * delta_p * rho)}


def transmitter(reading):
    described = {"unit": "Pa", "label": "differential pressure", "symbol": r"\Delta p"}
    return au.Normal(reading, 45, dof=9, evaluation="A", **described)


inputs = {
    "C": au.Normal(0.6048, expanded="0.5 %", k=2, label="discharge coefficient"),
    "d": au.Uniform(0.05, 2.5e-5, unit="m", label="orifice diameter"),
    "D": au.Uniform(0.1, 2e-4, unit="m", label="pipe diameter"),
    "delta_p": transmitter(12e3),
    "p": au.Normal(250e3, expanded=500, k=2, unit="Pa", label="upstream pressure"),
    "T": au.Triangular(293.15, 0.5, unit="K", label="upstream temperature"),
}
symbols = {"q": "q_m"}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper")
folder.mkdir(parents=True, exist_ok=True)

report = au.evaluate(orifice, inputs, units="kg/s", k=2, symbols=symbols)
print(report.recommendation)
report.write(folder / "numbers.sty")
report.formula.write(folder / "model.tex")
report.budget.write(
    folder / "budget.tex",
    span="wide",
    sort="share",
    caption="Uncertainty budget of the mass flow at the operating point.",
    label="tab:budget",
)

over_range = au.sweep(orifice, inputs | {"delta_p": transmitter(np.linspace(2e3, 25e3, 100))})
over_range.write(folder / "range.csv")
ax = au.plot.contributions(over_range, units="kg/s", symbols=symbols)
ax.figure.savefig(folder / "range.pdf")

source = Path(__file__).with_name("article.tex")
(folder / "article.tex").write_bytes(source.read_bytes())
if shutil.which("pdflatex") is None:
    sys.exit(f"The parts are in {folder}. Typesetting them needs pdflatex.")
for _ in range(2):  # The second run finds the references.
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "article.tex"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
print(folder / "article.pdf")
