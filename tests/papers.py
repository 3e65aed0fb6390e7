"""Models as authors write them, and the classes of their papers."""

import re

import jax.numpy as jnp

import autounc as au

CLASSES = {
    "article": r"\documentclass{article}",
    "two columns": r"\documentclass[twocolumn]{article}",
    "revtex": r"\documentclass[reprint,aps,pra]{revtex4-2}",
    "IEEEtran": r"\documentclass[journal]{IEEEtran}",
    "elsarticle": r"\documentclass[3p,twocolumn]{elsarticle}",
    "beamer": r"\documentclass{beamer}",
}


def paper(fragments, kind="article", preamble=""):
    """A document with nothing but the packages that the fragments name."""
    packages = re.search(r"^% (\\usepackage.*)", fragments[0], re.MULTILINE)[1]
    if kind == "beamer":
        pages = [f"\\begin{{frame}}[allowframebreaks]\n{x}\\end{{frame}}" for x in fragments]
    else:
        pages = [f"Text.\n{x}\n\\clearpage" for x in fragments]
    return "\n".join(
        [CLASSES[kind], packages, preamble, r"\begin{document}", *pages, r"\end{document}"]
    )


def orifice():
    def flow(C, d, D, dp, p, T):
        beta = d / D
        rho = p / (287.05 * T)
        eps = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - (1 - dp / p) ** (1 / 1.4))
        return {"q": C / jnp.sqrt(1 - beta**4) * eps * jnp.pi / 4 * d**2 * jnp.sqrt(2 * dp * rho)}

    return flow, {
        "C": au.Normal(0.6048, "0.25 %", label="discharge coefficient"),
        "d": au.Uniform(0.05, 2.5e-5, unit="m", label="diameter of the orifice"),
        "D": au.Uniform(0.1, 2e-4, unit="m", label="inner diameter of the pipe"),
        "dp": au.Normal(12e3, 45, dof=9, evaluation="A", unit="Pa", label="differential pressure"),
        "p": au.Normal(250e3, expanded=500, k=2, unit="Pa", label="upstream static pressure"),
        "T": au.Triangular(293.15, 0.5, unit="K", label="upstream temperature"),
    }


def pendulum(count=5):
    """The README's, with its first readings."""
    periods = [2.003, 1.998, 2.001, 2.004, 1.999, 2.002, 2.000, 2.001]
    return lambda L, T: {"g": 4 * jnp.pi**2 * L / T**2}, {
        "L": au.Uniform(0.995, "1 mm", unit="m"),
        "T": au.observations(periods[:count], unit="s"),
    }
