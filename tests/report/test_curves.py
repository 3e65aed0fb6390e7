"""Array outputs in reports, plots and exports."""

import csv
import io
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import close
from matplotlib.figure import Figure

import autounc as au
from autounc import Normal, Uniform
from autounc._cli.command import main

X = np.linspace(400, 700, 61)
SIGNAL = 1 + X / 100
INPUTS = {"signal": Normal(SIGNAL, 0.03), "gain": Normal(2, 0.01)}
PARTS = {"signal": np.full(61, 0.06), "gain": 0.01 * SIGNAL}
U = np.hypot(*PARTS.values())


def spectrum(signal, gain):
    return {"E": gain * signal, "total": gain * signal.sum(), 532: gain * signal[26]}


def prose(report, **options):
    return " ".join(report.to_text(**options).split())


def axes():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label().strip("$"): line.get_ydata() for line in ax.lines}


@pytest.fixture(scope="module")
def report():
    along = {"E": {"wavelength / nm": X}}
    return au.evaluate(
        spectrum, INPUTS, units="W", along=along, trials=4000, symbols={"E": r"\Phi"}
    )


def test_scalars_come_first_and_a_curve_takes_a_few_lines(report):
    text = prose(report)
    assert text.index("total = 793.0 ± 4.0 W") < text.index("532 = ") < text.index("E has 61")
    assert "at wavelength from 400 to 700 nm" in text and "with u from 0.078 to 0.10 W" in text
    assert "gain (from 41 to 64 % of the variance) and signal (from 36 to 59 %)" in text
    worst = report.agreement["E"].argmax()
    assert f"agree least at E[{worst}] (wavelength = {X[worst]:g} nm)" in text
    assert report.to_text().count("\n") < 90 and r"$\Phi$ has 61" in report.to_latex()


def test_outputs_gives_an_element_in_full_and_a_whole_array_as_a_curve(report):
    element, whole = prose(report, outputs="E[40]"), prose(report, outputs="E")
    assert "Uncertainty budget of E[40]" in element and "E has" not in element
    assert "E has 61" in whole and "total =" not in whole and "budget of" not in whole


def test_figures_by_whole_output_element_and_key(report):
    result = report.result
    assert result["E"].u == close(U) and result["E"].high == close(2 * SIGNAL + 1.959964 * U)
    assert result["E[3]"].u == close(U[3]) and result[532] == result["532"]
    assert str(result["E"]).startswith("[10.000 ± 0.078, ") and str(result["E"]).endswith("] W")
    assert "E" in result and "F" not in result and len(str(result).splitlines()) == 3
    assert report.recommendation["E"].tolist() == ["first order"] * 61
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(KeyError, match="Did you mean 'total'"):
        result["totl"]


def test_tables_of_data_have_every_element(report, tmp_path):
    frame = report.to_pandas()
    assert frame["u"].to_numpy()[:61] == close(U) and frame.loc["E[60]", "wavelength"] == 700
    assert frame.loc["total", ["method", "unit"]].tolist() == ["first order", "W"]
    rows = {x["output"]: x for x in csv.DictReader(io.StringIO(report.to_csv())) if x["high"]}
    assert float(rows["E[60]"]["u"]) == close(U[60])
    report.write(tmp_path / "numbers.sty")
    assert "E[60]" in (tmp_path / "numbers.sty").read_text()


@pytest.mark.parametrize("samples", [True, False])
def test_a_saved_report_keeps_its_axis(report, tmp_path, samples):
    au.save(report, tmp_path / "report.json", samples=samples)
    loaded = au.load(tmp_path / "report.json")
    assert loaded.to_text() == report.to_text()
    assert loaded.to_xarray()["wavelength"].attrs == {"units": "nm"}


@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
@pytest.mark.parametrize(
    ("inputs", "options"),
    [
        ({"a": Normal(0, 0.3, dof=6), "b": Normal(0, 0.01)}, {}),
        ({"a": Normal(0, 0.3), "b": Normal(0, 0.01)}, {"k": 2}),
        ({"a": Normal(0, 0.3), "b": Normal(0, 0.01)}, {"method": "Monte Carlo"}),
        ({"a": Normal(0, 1e-4), "b": Uniform(0, 1, dof=9)}, {}),
        ({"a": Normal(0, 0.3), "b": au.observations([0.0, 0.02, 0.01])}, {}),
    ],
)
def test_the_rule_on_arrays_is_that_of_single_outputs(inputs, options, monkeypatch):
    bend = np.array([0.0] * 9 + [1.0, 2.0])
    both = []
    for most in (50, 0):
        monkeypatch.setattr("autounc._report.review.MOST_EXAMINED", most)
        made = au.evaluate(lambda a, b: a + b + bend * a**2, inputs, trials=4000, **options)
        both.append((made.recommendation, np.array(made.result["y"])))
    assert both[0][0] == both[1][0] and both[1][0]["y[10]"] == "Monte Carlo"
    assert both[1][1] == pytest.approx(both[0][1], rel=0.01, abs=1e-3, nan_ok=True)
    assert f"y[10] = {made.result['y[10]']}" in prose(made, outputs="y[10]")


def test_a_rectangular_source_gives_a_curve_its_interval():
    made = au.evaluate(lambda a: a * X, {"a": Uniform(1, 0.1)}, trials=4000, limits=(0, 700))
    assert made.result["y"].u == close(0.1 * X / 3**0.5)
    assert made.result["y"].expanded == pytest.approx(0.095 * X, rel=0.02)
    assert "Monte Carlo gives the interval for all of y" in prose(made)
    assert f"“pass” for {(1.09 * X < 700).sum()}" in prose(made)


@pytest.mark.slow
def test_no_scalar_is_left_out():
    made = au.evaluate(
        lambda a: {f"s{n}": n + a for n in range(51)}, {"a": Normal(0, 1)}, trials=200
    )
    assert all(f"s{n} = {n}.0 ± 1.0" in prose(made, sections="result") for n in (0, 25, 50))


@pytest.mark.parametrize(
    ("along", "words"),
    [
        (X, "at t from 400 to 700 s"),
        ({"y": "t"}, "at t from 400 to 700 s"),
        ({"y": list(X + 1)}, "at coordinates from 401 to 701"),
        ({"y": pd.date_range("2024", periods=61, name="day")}, "from 2024-01-01 to 2024-03-01"),
        ({"y": xr.DataArray(X, name="f", attrs={"units": "Hz"})}, "at f from 400 to 700 Hz"),
    ],
)
def test_ways_to_give_an_axis(along, words):
    inputs = {"t": au.Exact(X, unit="s"), "a": Normal(1, 0.1)}
    assert words in prose(au.evaluate(line, inputs, trials=100, along=along))


def line(t, a):
    return a * t


def test_labels_give_the_axis_unasked():
    t = pd.Series(X, pd.Index(X / 10, name="depth"))
    made = au.evaluate(line, {"t": t, "a": Normal(1, 0.1)}, trials=100)
    assert "at depth from 40 to 70" in prose(made) and made.to_pandas().index.name == "depth"
    assert au.plot.band(made, x=t[::-1], ax=axes()).lines[0].get_ydata() == close(X)


@pytest.mark.parametrize(
    ("along", "message"),
    [
        ({"total": X}, "not an array output"),
        ({"E": X[1:]}, r"has the shape \(60,\), but the points have \(61,\)"),
        ({"E": "signl"}, "Did you mean 'signal'"),
        ({"E": X * np.nan}, "not finite"),
        ({"E": 3.0}, "must be real coordinates"),
    ],
)
def test_a_bad_axis_is_refused(along, message):
    with pytest.raises(au.InputError, match=message):
        au.evaluate(spectrum, INPUTS, along=along)


def test_a_model_file_gives_its_axis(tmp_path, capsys):
    (tmp_path / "m.py").write_text(
        "import autounc as au, numpy as np\nt = np.arange(20.0)\nmodel = lambda a: a * t\n"
        "inputs = {'a': au.Normal(1, 0.1)}\nalong = {'y': {'t / s': t}}\n"
    )
    assert main(["run", str(tmp_path / "m.py"), "--trials", "100"]) == 0
    assert "at t from 0 to 19 s" in " ".join(capsys.readouterr().out.split())


def test_an_array_a_sweep_and_a_report_share_their_plots_and_exports(report):
    swept = au.sweep(lambda signal, gain: {"E": gain * signal}, INPUTS)
    for source in (report, report.linear, swept):
        ax = au.plot.band(source, x=X, ax=axes())
        assert ax.lines[0].get_xydata() == close(np.c_[X, 2 * SIGNAL])
        top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
        assert top == close(16 + 1.959964 * U[-1])
        curves = drawn(au.plot.contributions(source, "E", x=X, relative=True, ax=axes()))
        assert curves["Combined"] == close(50 * U / SIGNAL)
        assert curves[r"\mathit{gain}"] == close(np.full(61, 0.5))
        dataset = source.to_xarray(by_source=True)
        assert all(dataset[f"u_E_{name}"].values == close(u) for name, u in PARTS.items())


def test_monte_carlo_has_a_band_and_no_sources(report):
    sampled = report.monte_carlo
    assert drawn(au.plot.band(sampled, ax=axes()))["Estimate"] == close(sampled.value["E"])
    assert sampled.to_xarray()["u_E"].values == close(sampled.u["E"])
    for refused in (lambda: sampled.to_xarray(True), lambda: au.plot.contributions(sampled, "E")):
        with pytest.raises(au.InputError, match="no u by source"):
            refused()


def test_u_by_source_is_that_of_each_part():
    lamp = Normal(SIGNAL, 0.1, correlation=au.Decay(9), label="lamp") + Normal(0, 0.2, shared="s")
    inputs = {"x": lamp, "g": Normal(2, 0.1, label="own") + Normal(0, 0.1, shared="s")}
    result = au.linear(lambda x, g: g * jnp.cumsum(x), inputs)
    dataset = result.to_xarray(by_source=True)
    for name in ("x.lamp", "g.own", "s"):
        assert dataset[f"u_y_{name}"].values == close(result.part(name).u)


def test_two_axes_of_one_name_keep_their_own_coordinates():
    along = {"a": {"t": X}, "b": {"t": X + 1}}
    made = au.evaluate(
        lambda x: {"a": x * X, "b": x + X}, {"x": Normal(1, 1)}, trials=99, along=along
    )
    dataset = made.to_xarray()
    assert [float(dataset[dataset[name].dims[0]][0]) for name in "ab"] == [400, 401]


def test_a_complex_curve():
    z = np.exp(1j * X / 100)
    made = au.evaluate(lambda m: 2 * m, {"m": au.Complex(z, u=0.01)}, trials=500)
    assert "61 complex elements" in prose(made) and "The imaginary part is" in prose(made)
    assert made.result["y"].value == close(2 * z) and made.recommendation["y"].shape == (61, 2)
    assert drawn(au.plot.band(made, ax=axes()))["Imaginary part"] == close(2 * z.imag)
    assert drawn(au.plot.contributions(made, ax=axes()))["m"] == close(np.full(61, 0.02 * 2**0.5))


@pytest.mark.slow
def test_an_image_keeps_its_sources_and_noise_quotes_no_pixel_from_monte_carlo():
    raw = 100 + np.arange(256.0**2).reshape(256, 256) / 100
    inputs = {"raw": Normal(raw, 2), "gain": Normal(1, 0.001)}
    made = au.evaluate(
        lambda raw, gain: {"L": gain * raw, "mean": gain * raw.mean()}, inputs, trials=400
    )
    text = prose(made)
    assert "L has 256 × 256 elements" in text and "First order is quoted for all of L" in text
    assert "Uncertainty budget of mean" in text and "chiefly from raw" in text
    assert made.to_text().count("\n") < 80 and made.to_html().count("<img") >= 2
    mapped = au.plot.band(made, ax=axes()).collections[0].get_array()
    assert np.asarray(mapped) == close(1.959964 * np.hypot(2, raw / 1000))


@pytest.mark.slow
def test_over_ten_thousand_outputs_have_a_result_or_a_cure_that_works():
    job = lambda a: a + np.arange(10_001.0), {"a": Normal(0, 1)}
    with pytest.raises(au.InputError, match="leave out trials=, which gives 6,000 and leave out k"):
        au.evaluate(*job, trials=10**5, keep_samples=False)
    with pytest.warns(au.UncertaintyWarning, match="cut to 6,000"):
        assert au.evaluate(*job).result["y"].u == close(np.ones(10_001))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
def test_a_curve_of_angles_does_not_make_another_curve_wrap():
    def model(x):
        return {"phase": jnp.arctan2(x, -1.0), "rectified": jnp.maximum(x, 0)}

    made = au.evaluate(model, {"x": Normal(np.zeros(20), 0.27)}, trials=2000)
    assert made.result["rectified"].value == pytest.approx(0.27 / (2 * np.pi) ** 0.5, rel=0.12)
    assert made.result["rectified"].low.min() == pytest.approx(0, abs=0.01)
    assert not any("rectified" in x.outputs and "wraps" in x for x in made.warnings)


@pytest.mark.slow
def test_a_count_alone_does_not_bring_up_the_random_and_systematic_parts():
    inputs = {"n": au.Poisson(400), "e": Normal(0.8, 0.01)}
    assert "random part" not in prose(au.evaluate(lambda n, e: n / e, inputs, trials=500))
    inputs |= {"e": Normal(0.8, 0.02), "t": Normal(1, 0.02)}
    assert "random part" in prose(au.evaluate(lambda n, e, t: n / e / t, inputs, trials=500))
