"""One command makes the article of examples/paper."""

import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from uncertainties import ufloat, umath

SCRIPT = Path(__file__).parents[1] / "examples" / "paper" / "make.py"


@pytest.mark.usefixtures("pdflatex")
@pytest.mark.slow
def test_the_article(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(tmp_path)])
    inputs = runpy.run_path(str(SCRIPT), run_name="__main__")["inputs"]
    plt.close("all")
    log = (tmp_path / "article.log").read_text(errors="replace")
    assert "Overfull" not in log and "undefined" not in log

    def read(program, *after):
        done = subprocess.run([program, tmp_path / "article.pdf", *after], capture_output=True)
        return done.stdout.decode()

    C, d, D, dp, p, T = (ufloat(float(x.value), float(x.u)) for x in inputs.values())
    beta = d / D
    eps = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - (1 - dp / p) ** (1 / 1.4))
    q = C * eps * 0.7853981634 * d**2 * umath.sqrt(2 * dp * p / (287.05 * T) / (1 - beta**4))
    text = " ".join(read("pdftotext", "-").split())
    assert f"is {q.n:.4f} kg/s" in text and f"uncertainty of {q.s:.4f} kg/s" in text
    assert "Type 3" not in read("pdffonts")
