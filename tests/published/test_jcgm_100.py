"""The GUM's annex H."""

import cases
import numpy as np
from checks import close, matches

import autounc as au

H2_VALUES = {"R": 127.732170, "X": 219.846512, "Z": 254.259702}
H2_U = {"R": 0.07107141, "X": 0.2955817, "Z": 0.2363361}


def test_h1_end_gauge():
    result = au.linear(*cases.end_gauge())
    assert result.value == 50000838
    assert (result.u, result.dof) == close((31.66388, 16.75186))
    assert result.expanded(0.99) == close(91.93758)
    assert result.expanded(0.99, truncate=True) == close(92.48328)
    assert au.linear(*cases.end_gauge(), truncate=True).expanded(0.99) == close(92.48328)


def test_h1_second_order_and_monte_carlo():
    assert au.second_order(*cases.end_gauge()).u == close(33.80655)
    # The model is bilinear but for terms 1e-12 the size, so second order is exact.
    matches(au.monte_carlo(*cases.end_gauge()), value=50000838, u=33.80655)


def test_h2_impedance():
    result = au.linear(*cases.impedance())
    assert result.names == ("R", "X", "Z")
    assert result.value == close(H2_VALUES)
    assert result.u == close(H2_U)
    assert result.dof == {"R": 4, "X": 4, "Z": 4}
    assert result.correlation[np.triu_indices(3, 1)] == close([-0.5884298, -0.4852592, 0.9925116])


def test_h2_monte_carlo_gives_the_t_intervals():
    result = au.monte_carlo(*cases.impedance())
    for name, value in H2_VALUES.items():
        expanded = 2.776445 * H2_U[name]
        matches(result[name], interval=(value - expanded, value + expanded))
    assert au.validate(au.linear(*cases.impedance()), result, digits=1).passed


def test_h2_from_rounded_inputs():
    inputs = au.Inputs(
        {
            "V": au.Normal(4.999, 0.0032),
            "I": au.Normal(0.019661, 9.5e-6),
            "phi": au.Normal(1.04446, 0.00075),
        },
        correlation={("V", "I"): -0.36, ("V", "phi"): 0.86, ("I", "phi"): -0.65},
    )
    assert au.linear(cases.impedance()[0], inputs).u["R"] == close(0.06997873)


def test_h3_thermometer_calibration():
    def correction(t, y1, y2):
        return y1 + y2 * (t - 20)

    fitted = au.fit(correction, cases.H3_T, cases.H3_B, guess={"y1": 0, "y2": 0})
    y1, y2 = fitted.parameters.values()
    assert (y1.value, y1.u, y1.dof) == close((-0.1712038, 0.002877598, 9))
    assert (y2.value, y2.u, fitted.dof) == close((0.002182698, 0.0006679388, 9))
    assert fitted.parameters.correlation[0, 1] == close(-0.9304296)
    at_30 = au.linear(correction, fitted.parameters | {"t": 30})
    assert (at_30.value, at_30.u, at_30.dof) == close((-0.1493768, 0.004138596, 9))
    expanded = 2.262157 * 0.004138596
    sampled = au.monte_carlo(correction, fitted.parameters | {"t": 30})
    matches(sampled, interval=(-0.1493768 - expanded, -0.1493768 + expanded))
