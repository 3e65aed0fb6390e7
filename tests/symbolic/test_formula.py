import pickle
import subprocess
import sys

import jax.numpy as jnp
import pytest
import sympy

import autounc as au
from autounc._symbolic.formula import formula


def test_impedance_has_the_coefficients_of_the_gum(published):
    f = published["impedance"]
    V, I, phi = f.symbols.values()
    assert f.reason is None
    assert f.expressions["R"] == V * sympy.cos(phi) / I
    assert dict(f.sensitivities["X"]) == {
        "V": sympy.sin(phi) / I,
        "I": -V * sympy.sin(phi) / I**2,
        "phi": V * sympy.cos(phi) / I,
    }
    assert f.sensitivities["Z"]["phi"] == 0


def test_end_gauge_has_the_coefficients_of_the_gum(published):
    f = published["end gauge"]
    s = f.symbols
    assert f.sensitivities["l"]["delta_theta"] == -s["l_s"] * s["alpha_s"]
    assert f.sensitivities["l"]["delta_alpha"] == -s["l_s"] * (s["theta"] + s["Delta"])


def test_infrared_thermometer_is_written_wholly_in_its_inputs(published):
    f = published["infrared"]
    at = dict(zip(f.symbols.values(), (250, 0.9, 293, 0.98, 293), strict=True))
    assert f._typeset.definitions
    assert float(f.expressions["T"].subs(at)) == pytest.approx(342.6931188, abs=5e-8)
    assert float(f.sensitivities["T"]["eps"].subs(at)) == pytest.approx(-45.920317, abs=5e-7)


def test_names_keep_the_users_order(derived):
    f = derived(lambda z, b, a: {"w": z * a, "c": b}, z=1j, b=[1.0, 2.0], a=3.0)
    assert list(f.expressions) == ["w.real", "w.imag", "c[0]", "c[1]"]
    assert list(f.symbols) == list(f.sensitivities["c[0]"])
    assert list(f.symbols) == ["z.real", "z.imag", "b[0]", "b[1]", "a"]


def test_an_unknown_operation_costs_only_the_outputs_that_use_it():
    def model(x):
        return {"total": x.sum(), "least": jnp.sort(x)[0]}

    with pytest.warns(au.UncertaintyWarning, match="'least'.*'sort'") as caught:
        f = formula(model, {"x": au.Normal([1.0, 2.0], 0.1)})
    assert caught[0].filename == __file__
    assert list(f.expressions) == list(f.sensitivities) == list(f._typeset.model) == ["total"]
    assert f.reason in str(f)
    for mapping in (f.expressions, f.sensitivities, f._typeset.coefficients):
        with pytest.raises(KeyError, match="'sort' has no symbolic form"):
            mapping["least"]
    with pytest.raises(KeyError, match="Did you mean 'total'"):
        f.expressions["totl"]


def test_an_input_that_the_model_needs_as_a_python_value_appears_as_a_number():
    f = formula(lambda x, n: sum(x**k for k in range(n)), {"x": au.Normal(2.0, 0.1), "n": 3})
    x = f.symbols["x"]
    assert f.expressions["y"] == 1 + x + x**2
    assert list(f.symbols) == ["x"]
    assert f._typeset.symbols["n"] == "n"


def test_an_input_called_e_does_not_hide_the_constant(derived, value_of):
    f = derived(lambda e, pi: e * jnp.e + pi * jnp.pi, e=2.0, pi=3.0)
    assert value_of(f, f.expressions["y"], [2, 3]) == pytest.approx(2 * jnp.e + 3 * jnp.pi)
    assert f._typeset.symbols["pi"] != r"\pi"


def test_bad_inputs_are_still_errors():
    with pytest.raises((au.InputError, au.ModelError), match="x"):
        formula(lambda x: x, {"z": au.Normal(1.0, 0.1)})


def test_a_formula_is_immutable_and_picklable(published):
    f = published["infrared"]
    with pytest.raises(AttributeError):
        f.reason = "none"
    with pytest.raises(TypeError):
        f.expressions["T"] = 0
    assert pickle.loads(pickle.dumps(f)) == f
    assert pickle.loads(pickle.dumps(f._typeset)) == f._typeset


@pytest.mark.slow
def test_importing_does_not_load_sympy():
    code = "import sys, autounc._symbolic.formula; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
