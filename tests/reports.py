import functools
import os
import shutil
import subprocess

import cases
import jax.numpy as jnp
import pytest

import autounc as au

AWKWARD_TEXTS = [
    "R&D 5%",
    "T_amb",
    r"\input{x}",
    "µV Ω °C",
    "résumé Łódź",
    "αβγ Δθ",
    "温度 Жук",
    "two\n\nlines",
    "[a] *b* $c$",
    "<b>x</b> | y",
    "=1+1",
    "a--b ~^#",
    "\x1b[31mred",
]


def sixty_inputs():
    """Twenty lengths, each with a temperature and an expansion coefficient."""
    inputs = {}
    for n in range(1, 21):
        inputs[f"l_{n}"] = au.Normal(10.0 * n, 0.001 * n, dof=20 + n, unit="mm")
        inputs[f"alpha_{n}"] = au.Uniform(11.5e-6, 1e-6, unit="1/K")
        inputs[f"theta_{n}"] = au.Triangular(0.1 * n, 0.5, unit="K", label=f"sensor {n}")

    def model(**x):
        parts = (x[f"l_{n}"] * (1 + x[f"alpha_{n}"] * x[f"theta_{n}"]) for n in range(1, 21))
        return {"L": sum(parts)}

    return model, inputs


def awkward_texts():
    inputs = {
        f"x{n}": au.Normal(1, 0.1, label=text, unit=text) for n, text in enumerate(AWKWARD_TEXTS)
    }
    inputs["parts"] = sum((au.Uniform(0, 0.1, label=text) for text in AWKWARD_TEXTS), 1.0)
    inputs["a $b$"] = au.Normal(1, 0.1) + au.Normal(0, 0.1, shared="50% & <up>")
    inputs["温"] = au.Normal(1, 0.1) + au.Normal(0, 0.2, shared="50% & <up>")
    return lambda **x: {"$cost_{": jnp.sum(jnp.array(list(x.values())))}, inputs


MODELS = {
    "end gauge": (cases.end_gauge, "nm"),
    "impedance": (cases.impedance, "ohm"),
    "mass": (cases.mass, "mg"),
    "thermometer": (cases.infrared_thermometer, "K"),
    "thermocouple": (cases.thermocouple, "degC"),
    "sixty": (sixty_inputs, "mm"),
    "awkward": (awkward_texts, "$\\bad{ 温"),
}


@functools.cache
def evaluated(name):
    case, unit = MODELS[name]
    trials = 10**6 if name in ("mass", "impedance", "end gauge") else 10**5
    title = " ".join(AWKWARD_TEXTS) if name == "awkward" else None
    return au.evaluate(*case(), units=unit, trials=trials, title=title)


@pytest.fixture(scope="session")
def reports():
    """The report of a named model, evaluated once."""
    return evaluated


@pytest.fixture(scope="session")
def texts():
    return AWKWARD_TEXTS


@pytest.fixture
def pdflatex(tmp_path):
    """Compile a document, and give its log and the text of its pages."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")) and "CI" not in os.environ:
        pytest.skip("needs pdflatex and pdftotext")

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
        output = done.stdout.decode(errors="replace")
        assert done.returncode == 0, output[-2000:]
        return output

    def compiled(source, order="-layout"):
        (tmp_path / "page.tex").write_text(source, encoding="ascii")
        command = "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"
        log = run(*command)
        return log, run("pdftotext", order, "page.pdf", "-")

    return compiled
