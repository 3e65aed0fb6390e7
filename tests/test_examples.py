"""Each example runs, and gives what a closed form or a publication says."""

import runpy
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from checks import close
from scipy.optimize import brentq

import autounc as au

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return variables, " ".join(capsys.readouterr().out.split())

    yield run
    plt.close("all")


def test_the_gallery_shows_every_example():
    gallery = (EXAMPLES.parent / "docs" / "gallery.md").read_text(encoding="utf-8")
    for program in EXAMPLES.rglob("*.py"):
        path = program.relative_to(EXAMPLES)
        assert f"(../examples/{path.as_posix()})" in gallery
        assert f"(images/example-{path.with_suffix('').parts[0]}.png)" in gallery


def test_impedance(run):
    printed = run("impedance")[1]
    for result in ("R = 127.732 ± 0.071 Ω", "X = 219.85 ± 0.30 Ω", "Z = 254.26 ± 0.24 Ω"):
        assert result in printed
    assert "First order is quoted" in printed


def test_mass(run):
    printed = run("mass")[1]
    assert "first order is not to be trusted" in printed
    assert "0.054 mg, against 0.07" in printed


def test_infrared_image(run):
    variables, printed = run("infrared_image")
    assert "Centre pixel: 342.7 ± 1.4 K" in printed
    assert 1.3 < variables["spot"].u["spot"] < variables["image"].u[120, 160]
    assert Path("infrared_image.png").stat().st_size > 10_000


def test_spectrum(run):
    variables, _ = run("spectrum")
    result, wavelength = variables["result"], variables["wavelength"]
    counts = {
        n: ((wavelength >= a) & (wavelength < b)).sum() for n, (a, b) in variables["BANDS"].items()
    }
    noise = {name: 5 / count**0.5 / result.value[name] for name, count in counts.items()}
    assert result.u["green"] == close(result.value["green"] * np.hypot(noise["green"], 0.01))
    assert result.u["ratio"] == close(result.value["ratio"] * np.hypot(noise["red"], noise["blue"]))


@pytest.mark.slow
def test_radiometer(run):
    variables, printed = run("radiometer")
    report, signal, reference = (variables[name] for name in ("report", "signal", "reference"))
    E = signal / reference * variables["lamp"]
    relative = np.sqrt(1 / (9 * signal) + 1 / (9 * reference) + 0.008**2 + 0.004**2)
    assert report.result["E"].u == close(E * relative)
    assert all(f"{name} = {report.result[name]}" in printed for name in ("E_v", "x", "y"))
    assert report.to_text().count("\n") <= 130 and report.to_html().count("<img") == 2
    if shutil.which("pdflatex") and shutil.which("pdftotext"):
        report.write("report.pdf")
        assert subprocess.check_output(["pdftotext", "report.pdf", "-"]).count(b"\f") <= 4


def test_calibration(run):
    variables, printed = run("calibration")
    assert "c0 = (0.260 ± 0.018) mg/l with 13 degrees of freedom" in printed
    result = au.linear(variables["released"], variables["inputs"])["r"]
    assert result.value == close(0.2601660 * 0.3303 / (np.pi * 1.35**2))
    volume = np.linalg.norm(
        [0.005 / 6**0.5, 0.01 / 6**0.5, 2.5 / 330.3 / 6**0.5, 0.14 / 330.3 / 3**0.5]
    )
    shares = [
        0.01784461 / 0.2601660,
        volume,
        0.02 / 2.7,
        0.05 / 1.959964,
        0.0008,
        0.0015 / 3**0.5,
        0.1 / 3**0.5,
    ]
    assert result.u == close(result.value * np.linalg.norm(shares))


def test_certificate(run):
    variables, printed = run("certificate")
    u = np.linalg.norm([25, 16 / 3**0.5, 13, 12 / 6**0.5, 9 / 3**0.5]) / 1000
    assert f"m_x = 10000.421 ± {2 * u:.3f} g (k = 2, p = 95.4 %)" in printed
    assert "B air buoyancy 0.0030 g 9 mg uniform √3 0.0052 -1 -0.0052" in printed
    assert "multiplied by the coverage factor k = 2" in printed and "Decision rule" in printed
    assert variables["report"].conformity.acceptance[1]["m_x"] == close(10_000.5 - 2 * u)


def test_experiment_design(run):
    # u is in proportion to √(1 + e^t)/t, which is least where (t − 2)·e^t = 2.
    assert run("experiment_design")[0]["wait"] == close(
        brentq(lambda t: (t - 2) * np.exp(t) - 2, 1, 5)
    )


@pytest.mark.slow
def test_cooling(run):
    left = np.exp(-1.2)
    u = np.linalg.norm([0.2 * left, (1 - left) / 3**0.5, 69 * left * 1.2 * 0.02])
    assert run("cooling")[1] == f"T = {au.notation(21 + 69 * left, u)}"


@pytest.mark.slow
def test_robust_network(run):
    found = run("robust_network")[0]["found"]
    plain, robust = found["misfit alone"], found["misfit and u"]
    assert robust[1] < plain[1]
    assert np.hypot(*robust) < np.hypot(*plain)
