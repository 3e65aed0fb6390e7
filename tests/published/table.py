"""Prints the table of docs/validation.md: python tests/published/table.py"""

import sys
from pathlib import Path
from typing import NamedTuple

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))

import cases
import numpy as np
from published import reference

import autounc as au


class Ours(NamedTuple):
    """One of our figures, beside what the publication prints. The page explains each note."""

    printed: str
    value: float
    standard_error: float = 0
    note: str = ""


def ours():
    """In the order of `reference.figures`."""
    first = au.linear(*cases.end_gauge())
    yield Ours("32", first.u)
    yield Ours("16.7", first.dof, note="a")
    yield Ours("93", first.expanded(0.99, truncate=True), note="a")
    yield Ours("34", au.second_order(*cases.end_gauge()).u)
    first = au.linear(*cases.impedance())
    yield Ours("0.071", first.u["R"])
    yield Ours("0.295", first.u["X"], note="b")
    yield Ours("0.236", first.u["Z"])
    yield Ours("-0.588", first.correlation[0, 1])
    fitted = au.fit(lambda t, a, b: a + b * (t - 20), cases.H3_T, cases.H3_B, guess=[0, 0])
    yield Ours("0.0029", fitted.parameters["a"].u)
    yield Ours("-0.930", fitted.parameters.correlation[0, 1])
    s = np.array([60, 77, 111, 101, 67, 93, 80, 73, 88, 86])
    days = au.anova(au.StudentT([172, 116, 13, 144, 106, 31, 60, 125, 163, 41], s / 5**0.5, 4))
    yield Ours("2.25", days.F, note="a")
    yield Ours("18", days.mean.u)

    rectangles = cases.sum_of_four(*[au.Uniform(0, cases.ROOT3)] * 4)
    yield Ours("3.88", au.convolution(*rectangles).expanded())
    yield Ours("0.0539", au.linear(*cases.mass()).u)
    yield Ours("0.0750", au.second_order(*cases.mass()).u)
    mass = au.monte_carlo(*cases.mass())
    yield Ours("0.0754", mass.u, mass.standard_errors().u, note="c")
    yield Ours("1.3825", mass.interval()[1], mass.standard_errors().high, note="c")
    loss = au.monte_carlo(*cases.comparison_loss(0.01))
    yield Ours("112", loss.u, loss.standard_errors().u)
    # It starts at 0, so its end is the 95 % point, which also ends a symmetric 90 %.
    yield Ours("367", loss.interval(kind="shortest")[1], loss.standard_errors(0.9).high, note="c")
    block = au.monte_carlo(*cases.gauge_block())
    yield Ours("36", block.u, block.standard_errors().u)
    yield Ours("932", block.interval(0.99)[1], block.standard_errors(0.99).high)

    pair = au.linear(lambda a, b, c: (a + c, b + c), dict.fromkeys("abc", au.Normal(0, 1)))
    yield Ours("2.45", pair.region().k)
    yield Ours("2.24", pair.region(shape="box").k)
    angle = au.monte_carlo(*cases.polar(0.01))["Theta"]
    yield Ours("1.117", angle.u, angle.standard_errors().u, note="c")
    yield Ours("0.0045", au.linear(*cases.resistance_thermometer()).u[2])
    limits, process = (1499.82, 1500.18), au.Normal(1500, 0.12)
    risks = au.conformity(au.Normal(1500, 0.04), 1499.8, 1500.2, process=process, acceptance=limits)
    yield Ours("1", 100 * risks.consumer_risk)
    yield Ours("7", 100 * risks.producer_risk)

    yield Ours("0.9", au.linear(*cases.cadmium_standard()).u, note="a")
    c = np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 3)
    A = np.array([28, 29, 29, 84, 83, 81, 135, 131, 133, 180, 181, 183, 215, 230, 216]) / 1000
    line = au.fit(lambda c, a, b: a + b * c, c, A, guess=[0, 1])
    yield Ours("0.018", line.invert([0.0712, 0.0716]).u)
    yield Ours("1.65", au.convolution(*cases.multimeter()).k(), note="d")
    indices = au.sobol_indices(*cases.ishigami())
    yield Ours("0.244", indices.total["x3"], indices.total_standard_error["x3"])


def rows():
    """Case, figure, reference value, and ours."""
    return [(*known, our) for known, our in zip(reference.figures(), ours(), strict=True)]


def markdown(found):
    lines = ["| case | figure | printed | reference | autounc |", "|---|---|---|---|---|"]
    last = None
    for case, figure, exact, our in found:
        printed = our.printed + (f" ({our.note})" if our.note else "")
        error = our.standard_error
        shown = au.notation(our.value, error) if error else f"{our.value:.7g}"
        lines.append(f"| {case * (case != last)} | {figure} | {printed} | {exact:.7g} | {shown} |")
        last = case
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown(rows()))
