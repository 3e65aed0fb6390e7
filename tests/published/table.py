"""Prints the table of docs/validation.md: python tests/published/table.py"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))

import cases

import autounc as au


def rows():
    """Case, figure, reference value, ours, and our standard error if it is sampled."""
    first = au.linear(*cases.end_gauge())
    yield "JCGM 100 H.1", "u / nm", 31.66388, first.u, 0
    yield "", "effective dof", 16.75186, first.dof, 0
    yield "", "U at 99 %, dof truncated / nm", 92.48328, first.expanded(0.99, truncate=True), 0
    yield "", "u at second order / nm", 33.80655, au.second_order(*cases.end_gauge()).u, 0
    first = au.linear(*cases.impedance())
    yield "JCGM 100 H.2", "u(R) / Ω", 0.07107141, first.u["R"], 0
    yield "", "u(X) / Ω", 0.2955817, first.u["X"], 0
    yield "", "u(Z) / Ω", 0.2363361, first.u["Z"], 0
    yield "", "r(R, X)", -0.5884298, first.correlation[0, 1], 0
    fitted = au.fit(lambda t, a, b: a + b * (t - 20), cases.H3_T, cases.H3_B, guess=[0, 0])
    yield "JCGM 100 H.3", "u(intercept) / °C", 0.002877598, fitted.parameters["a"].u, 0
    yield "", "r(intercept, slope)", -0.9304296, fitted.parameters.correlation[0, 1], 0
    rectangles = cases.sum_of_four(*[au.Uniform(0, cases.ROOT3)] * 4)
    yield (
        "JCGM 101 9.2",
        "U of four rectangles",
        3.879407,
        au.convolution(*rectangles).expanded(),
        0,
    )
    yield "JCGM 101 9.3", "u at first order / mg", 0.05385165, au.linear(*cases.mass()).u, 0
    yield "", "u at second order / mg", 0.07496347, au.second_order(*cases.mass()).u, 0
    yield from _sampled("", " / mg", au.monte_carlo(*cases.mass()), 0.07547974, 1.383567)
    loss = au.monte_carlo(*cases.comparison_loss(0.01))
    yield from _sampled("JCGM 101 9.4", " / 1e-6", loss, 111.8034, 427.1233)
    block = au.monte_carlo(*cases.gauge_block())
    yield from _sampled("JCGM 101 9.5", " / nm", block, 35.80808, 931.6516, p=0.99)
    pair = au.linear(lambda a, b, c: (a + c, b + c), dict.fromkeys("abc", au.Normal(0, 1)))
    yield "JCGM 102 9.2", "k of the ellipsoid", 2.447747, pair.region().k, 0
    yield "", "k of the box", 2.241403, pair.region(shape="box").k, 0
    angle = au.monte_carlo(*cases.polar(0.01))["Theta"]
    yield "JCGM 102 9.3", "u(Θ) by Monte Carlo", 1.117547, angle.u, angle.standard_errors().u
    first = au.linear(*cases.resistance_thermometer())
    yield "JCGM 102 9.5", "u(θ) near 20 °C / °C", 0.004482428, first.u[2], 0
    yield "Eurachem QUAM A1", "u / (mg/l)", 0.8351992, au.linear(*cases.cadmium_standard()).u, 0
    yield "EA-4/02 S9", "k by convolution", 1.709555, au.convolution(*cases.multimeter()).k(), 0
    indices = au.sobol_indices(*cases.ishigami())
    error = indices.total_standard_error["x3"]
    yield "Ishigami function", "total index of x3", 0.2436837, indices.total["x3"], error


def _sampled(case, unit, result, u, high, p=0.95):
    errors = result.standard_errors(p)
    yield case, f"u by Monte Carlo{unit}", u, result.u, errors.u
    yield "", f"upper end at {100 * p:.0f} %{unit}", high, result.interval(p)[1], errors.high


def markdown(found):
    lines = ["| case | figure | reference | autounc |", "|---|---|---|---|"]
    for case, figure, reference, ours, error in found:
        shown = au.notation(ours, error) if error else f"{ours:.7g}"
        lines.append(f"| {case} | {figure} | {reference} | {shown} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown(rows()))
