"""The reference figures of docs/validation.md, from NumPy and SciPy alone.

    python tests/published/reference.py

Nothing here is sampled, and nothing comes from autounc or from the other tests. Derivatives are
written out by hand, and distributions are closed forms or integrals.
"""

import numpy as np
from scipy import integrate, optimize, special, stats


def nodes(centre, half_width, count=48):
    """Points and probabilities that integrate over a rectangular distribution (Gauss–Legendre)."""
    x, weights = np.polynomial.legendre.leggauss(count)
    return centre + half_width * x, weights / 2


def sinc(x):
    """The characteristic function of a rectangle with the half-width 1."""
    return np.sinc(x / np.pi)


def half_interval(characteristic, p, u, reach):
    """Of a symmetric distribution, by Gil-Pelaez's inversion. `reach` is where it has died away."""
    t, weights = nodes(reach / 2, reach / 2, 800)
    terms = 2 / np.pi * reach * weights * characteristic(t) / t
    return optimize.brentq(lambda x: terms @ np.sin(t * x) - p, u, 4 * u, xtol=1e-13)


def end_gauge():
    length = 50000623
    u_alpha, u_theta = 2e-6 / 3**0.5, np.hypot(0.2, 0.5 / 2**0.5)
    u_dalpha, u_dtheta = 1e-6 / 3**0.5, 0.05 / 3**0.5
    parts = np.array([25, 5.8, 3.9, 6.7, length * 0.1 * u_dalpha, length * 11.5e-6 * u_dtheta])
    u = np.linalg.norm(parts)
    dof = u**4 / (parts**4 / [18, 24, 5, 8, 50, 2]).sum()
    yield "u / nm", u
    yield "effective dof", dof
    yield "U at 99 %, dof truncated / nm", u * stats.t.ppf(0.995, int(dof))
    products = length * u_dalpha * u_theta, length * u_alpha * u_dtheta
    yield "u at second order / nm", np.linalg.norm([u, *products])


def impedance():
    readings = np.array(
        [
            [5.007, 4.994, 5.005, 4.990, 4.999],
            [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
            [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
        ]
    )
    V, I, phi = readings.mean(axis=1)
    R, X, Z = V / I * np.cos(phi), V / I * np.sin(phi), V / I
    slopes = np.array([[R / V, -R / I, -X], [X / V, -X / I, R], [Z / V, -Z / I, 0]])
    covariance = slopes @ np.cov(readings) @ slopes.T / 5
    u = np.sqrt(np.diag(covariance))
    yield from zip(("u(R) / Ω", "u(X) / Ω", "u(Z) / Ω"), u, strict=True)
    yield "r(R, X)", covariance[0, 1] / (u[0] * u[1])


def thermometer():
    t = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
    b = -np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / 1000
    x = np.array(t) - 20
    yield "u(intercept) / °C", stats.linregress(x, b).intercept_stderr
    yield "r(intercept, slope)", -x.sum() / np.sqrt(len(x) * x @ x)


def voltage_standard():
    means = np.array([172, 116, 13, 144, 106, 31, 60, 125, 163, 41])
    s = np.array([60, 77, 111, 101, 67, 93, 80, 73, 88, 86])
    yield "F", 5 * means.var(ddof=1) / np.mean(s**2)
    yield "u of the mean / µV", stats.sem(means)


def four_rectangles():
    yield "U of four rectangles", 2 * 3**0.5 * (2 - (3 / 5) ** 0.25)


def mass():
    u, total = np.hypot(0.05, 0.02), 100001.234
    yield "u at first order / mg", u
    product = total * 0.1 * np.hypot(1000, 50) / 3 / 8000**2
    yield "u at second order / mg", np.hypot(u, product)
    # For given densities the output is normal.
    (air, a), (weight, b), (standard, c) = nodes(0, 0.1), nodes(8000, 1000), nodes(8000, 50)
    buoyancy = np.multiply.outer(air, np.subtract.outer(1 / weight, 1 / standard))
    shares = np.einsum("i,j,k->ijk", a, b, c)
    mean, spread = total * buoyancy, u * (1 + buoyancy)
    yield "u by Monte Carlo / mg", np.sqrt((shares * (mean**2 + spread**2)).sum())
    end = optimize.brentq(
        lambda x: (shares * special.ndtr((x - mean) / spread)).sum() - 0.975, 0, 1
    )
    yield "upper end at 95 % / mg", 1.234 + end


def comparison_loss():
    loss = stats.ncx2(2, (0.01 / 0.005) ** 2, scale=1e6 * 0.005**2)
    yield "u by Monte Carlo / 1e-6", loss.std()
    # The density at 0 is above that at this point, so the shortest interval starts at 0.
    yield "upper end of the shortest 95 % / 1e-6", loss.ppf(0.95)


def gauge_block():
    """The standard's length is taken as exact in the thermal terms, which changes them by 5e-7."""
    length = 50000623
    students = (25, 18), (6, 24), (4, 5), (7, 8)
    # A curvilinear trapezoid is a rectangle whose half-width is itself rectangular.
    (limit_a, w_a), (limit_t, w_t) = nodes(1e-6, 1e-7, 12), nodes(0.05, 0.025, 24)
    (place, w_place), (alpha, w_alpha) = nodes(0, 1), nodes(11.5e-6, 2e-6, 12)
    variance = sum(scale**2 * dof / (dof - 2) for scale, dof in students)
    variance += length**2 * (w_a @ limit_a**2 / 3) * (0.1**2 + 0.2**2 + 0.5**2 / 2)
    variance += length**2 * (w_t @ limit_t**2 / 3) * (w_alpha @ alpha**2)

    def characteristic(t):
        s = length * np.einsum("t,i,j->tij", t, limit_a, place)
        found = (
            np.cos(0.1 * s) * np.exp(-((0.2 * s) ** 2) / 2) * special.j0(0.5 * s) @ w_place @ w_a
        )
        found *= sinc(length * np.einsum("t,i,j->tij", t, limit_t, alpha)) @ w_alpha @ w_t
        for scale, dof in students:
            x, order = dof**0.5 * scale * t, dof / 2
            found *= 2 * special.kv(order, x) * (x / 2) ** order / special.gamma(order)
        return found

    yield "u by Monte Carlo / nm", variance**0.5
    yield "upper end at 99 % / nm", 838 + half_interval(characteristic, 0.99, variance**0.5, 0.5)


def two_sums():
    yield "k of the ellipsoid", stats.chi2.ppf(0.95, 2) ** 0.5
    yield "k of the box", stats.norm.ppf(1 - 0.05 / 4)


def polar_form():
    # The density of the angle of a normal pair whose mean lies one u from the origin.
    angle, weights = nodes(0, np.pi)
    c = np.cos(angle)
    density = np.exp(-0.5) / (2 * np.pi) * (1 + c * special.ndtr(c) / stats.norm.pdf(c))
    yield "u(Θ) by Monte Carlo", np.sqrt(2 * np.pi * weights @ (angle**2 * density))


def resistance_thermometer():
    R0, A, B, RS, r = 99.99610, 0.0039096, -6.0e-7, 99.99947, 1.0780057
    theta = (-A + np.sqrt(A**2 - 4 * B * (1 - r * RS / R0))) / (2 * B)
    slopes = np.array([r * RS / R0, R0 * theta, R0 * theta**2, -r, -RS]) / (
        R0 * (A + 2 * B * theta)
    )
    parts = slopes * [0.0005, 2.7e-6, 1.1e-7, 0.0001, 5e-6]
    correlation = np.eye(5)
    correlation[[0, 0, 1], [1, 2, 2]] = correlation[[1, 2, 2], [0, 0, 1]] = -0.155, 0.092, -0.959
    yield "u(θ) near 20 °C / °C", np.sqrt(parts @ correlation @ parts)


def resistors():
    def accepted(true):
        chance = special.ndtr((0.18 - true) / 0.04) - special.ndtr((-0.18 - true) / 0.04)
        return chance * stats.norm.pdf(true, 0, 0.12)

    conforming = 2 * special.ndtr(0.2 / 0.12) - 1
    yield "consumer's risk / %", 200 * integrate.quad(accepted, 0.2, 1)[0]
    yield "producer's risk / %", 100 * (conforming - integrate.quad(accepted, -0.2, 0.2)[0])


def cadmium_standard():
    u_volume = np.linalg.norm([0.1 / 6**0.5, 0.02, 0.084 / 3**0.5])
    relative = np.linalg.norm([0.05 / 100.28, 1e-4 / 3**0.5 / 0.9999, u_volume / 100])
    yield "u / (mg/l)", 1000 * 100.28 * 0.9999 / 100 * relative


def cadmium_released():
    c = np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 3)
    A = np.array([28, 29, 29, 84, 83, 81, 135, 131, 133, 180, 181, 183, 215, 230, 216]) / 1000
    slope, intercept = np.polyfit(c, A, 1)
    s = np.linalg.norm(A - intercept - slope * c) / 13**0.5
    leverage = ((0.0714 - intercept) / slope - c.mean()) ** 2 / (15 * c.var())
    yield "u(c₀) / (mg/l)", s / slope * np.sqrt(1 / 2 + 1 / 15 + leverage)


def multimeter():
    def characteristic(t):
        return np.exp(-((0.001 * t) ** 2) / 2) * sinc(0.05 * t) * sinc(0.011 * t)

    u = np.linalg.norm([0.001, 0.05 / 3**0.5, 0.011 / 3**0.5])
    yield "k by convolution", half_interval(characteristic, 0.95, u, 7000) / u


def ishigami():
    a, b = 7, 0.1
    variance = a**2 / 8 + b * np.pi**4 / 5 + b**2 * np.pi**8 / 18 + 1 / 2
    yield "total index of x3", 8 * b**2 * np.pi**8 / 225 / variance


CASES = {
    "JCGM 100 H.1": end_gauge,
    "JCGM 100 H.2": impedance,
    "JCGM 100 H.3": thermometer,
    "JCGM 100 H.5": voltage_standard,
    "JCGM 101 9.2": four_rectangles,
    "JCGM 101 9.3": mass,
    "JCGM 101 9.4": comparison_loss,
    "JCGM 101 9.5": gauge_block,
    "JCGM 102 9.2": two_sums,
    "JCGM 102 9.3": polar_form,
    "JCGM 102 9.5": resistance_thermometer,
    "JCGM 106 9.5.3": resistors,
    "Eurachem QUAM A1": cadmium_standard,
    "Eurachem QUAM A5": cadmium_released,
    "EA-4/02 S9": multimeter,
    "Ishigami function": ishigami,
}


def figures():
    return [(case, *figure) for case, compute in CASES.items() for figure in compute()]


if __name__ == "__main__":
    for case, figure, value in figures():
        print(f"{case:18} {figure:38} {value:.7g}")
