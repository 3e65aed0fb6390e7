"""A tree of inputs must give what the same inputs give under flat names."""

import dataclasses
import pickle
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal, Uniform


class Line(NamedTuple):
    w: object
    b: object


@dataclasses.dataclass(frozen=True)
class Checked:
    w: object
    b: object
    title: str = "a line"

    def __post_init__(self):
        assert self.title


class Module(eqx.Module):
    w: object
    b: object
    power: int = eqx.field(static=True, default=1)

    def __call__(self, x):
        return sum(self.w * x for _ in range(self.power)) + self.b


def flat(w, b, x):
    return w * x + b


W, B, X = Normal(2.0, 0.1), Uniform(1.0, 0.3), Normal(3.0, 0.05)
U = np.sqrt(0.3**2 + 0.3**2 / 3 + 0.1**2)
FLAT = {"w": W, "b": B, "x": X}
TREES = {
    "dict": ({"w": W, "b": B}, lambda p, x: p["w"] * x + p["b"]),
    "named tuple": (Line(W, B), lambda p, x: p.w * x + p.b),
    "dataclass": (Checked(W, B), lambda p, x: p.w * x + p.b + (p.title != "a line")),
    "module": (Module(W, B), lambda p, x: p(x)),
}


def line(p, x):
    return p.w * x + p.b


@pytest.mark.parametrize("kind", TREES)
def test_the_model_gets_the_same_tree(kind):
    tree, model = TREES[kind]
    result = au.linear(model, {"p": tree, "x": X})
    assert (result.value, result.u) == (close(7.0), close(U))
    assert result.inputs.names == ("p.w", "p.b", "x")
    assert type(result.inputs["p"]) is type(result.sensitivity["p"]) is type(tree)
    assert result.sensitivity["p.w"] == close(3.0)


@pytest.mark.parametrize(
    "figure",
    [
        lambda f, x: au.second_order(f, x).u,
        lambda f, x: au.perturbation(f, x).u,
        lambda f, x: au.convolution(f, x).interval(),
        lambda f, x: au.sweep(f, x).u,
        lambda f, x: au.monte_carlo(f, x, trials=2000, seed=1).u,
        lambda f, x: au.monte_carlo(f, x, trials=200, seed=1, black_box=True).u,
        lambda f, x: [row.contribution for row in au.budget(au.linear(f, x)).rows],
        lambda f, x: au.evaluate(f, x, trials=2000, seed=1).linear.u,
    ],
)
def test_every_method_takes_a_tree(figure):
    assert figure(line, {"p": Line(W, B), "x": X}) == close(figure(flat, FLAT))


def test_names_that_stand_for_a_tree():
    inputs = au.Inputs({"p": Line(W, B), "x": X})
    assert list(inputs) == ["p", "x"]
    assert au.linear(line, au.allocate(line, inputs, 0.2, free=["p"])).u == close(0.2)
    assert au.increment(line, inputs, {"p": Line(0.1, 0.2)}).differential == close(0.5)
    assert au.linear(lambda p: p.w, inputs.select("p")).u == close(0.1)
    assert au.linear(line, inputs.replace(**{"p.w": 2.0})).u == close(0.2)
    assert au.linear(line, inputs.replace(p=Line(2.0, 1.0))).u == close(0.1)
    swept = au.sweep(
        lambda p, x: p.w @ p.b * x,
        {"p": Line(np.ones(2), Normal([1, 2], 0.1)), "x": [1, 2, 3]},
        whole=["p"],
    )
    assert swept.u == close(0.1 * 2**0.5 * np.arange(1, 4))


def test_correlation_by_path():
    tree = {"layers": [{"bias": Normal([0.0, 0.0], 0.1)}, {"bias": Normal(0, 0.2, label="drift")}]}
    pair = ("p.layers[0].bias[1]", "p.layers[1].bias.drift")
    inputs = au.Inputs({"p": tree}, correlation={pair: 0.5})
    result = au.linear(lambda p: p["layers"][0]["bias"][1] + p["layers"][1]["bias"], inputs)
    assert result.u == close(np.sqrt(0.01 + 0.04 + 0.02))
    with pytest.raises(au.InputError, match=r"tree of inputs.*p\.layers\[0\]\.bias"):
        au.Inputs({"p": tree, "x": X}, correlation={("p", "x"): 0.5})


def test_lists_of_scalars_stay_vectors():
    assert au.linear(lambda v: v @ v, {"v": [W, B]}).inputs.names == ("v[0]", "v[1]")
    ragged = au.Inputs({"v": [Normal([1.0, 2.0], 0.1), B]})
    assert ragged.names == ("v[0][0]", "v[0][1]", "v[1]")


@pytest.mark.slow
def test_a_network_under_jit_vmap_and_grad():
    network = eqx.nn.MLP(2, "scalar", 3, 1, jnp.tanh, key=jax.random.key(0))
    x = jnp.array([0.3, -0.2])

    def u(width):
        described = jax.tree.map(lambda w: Normal(w, width) if eqx.is_array(w) else w, network)
        return au.linear(lambda net: net(x), {"net": described}).u

    slopes = jax.tree.leaves(eqx.filter_grad(lambda net: net(x))(network))
    norm = np.sqrt(sum((slope**2).sum() for slope in slopes))
    assert u(0.01) == close(0.01 * norm)
    assert jax.jit(jax.grad(u))(0.01) == close(norm)
    assert jax.vmap(u)(jnp.array([0.1, 0.2])) == close(norm * np.array([0.1, 0.2]))


def test_inputs_with_a_tree_pass_through_jit_and_pickle():
    inputs = au.Inputs({"p": Module(W, B, power=2), "x": X})
    u = jax.jit(lambda given: au.linear(lambda p, x: p(x), given).u)
    assert u(inputs) == close(np.sqrt(0.6**2 + 0.03 + 0.2**2))
    plain = pickle.loads(pickle.dumps(au.Inputs({"p": Line(W, B), "x": X})))
    assert au.linear(line, plain).u == close(U)


def test_formulas_and_budgets_name_the_paths():
    inputs = {"p": Line(W, B), "x": X}
    formula = au.formula(line, inputs)
    assert str(formula.sensitivities["y"]["p.w"]) == "x"
    assert "p.w" in str(au.budget(au.linear(line, inputs), formula=formula))


@pytest.mark.parametrize("kind", ["dict", "named tuple"])
def test_plain_containers_are_saved(kind, tmp_path):
    tree, model = TREES[kind]
    au.save(au.linear(model, {"p": tree, "x": X}), tmp_path / "r.json")
    assert au.linear(model, au.load(tmp_path / "r.json").inputs).u == close(U)


def test_a_module_is_saved_by_its_leaves(tmp_path):
    au.save(au.Inputs({"p": Module(W, B, power=2), "x": X}), tmp_path / "x.json")
    loaded = au.load(tmp_path / "x.json")
    assert au.linear(line, loaded).u == close(U)
    for model in (lambda p, x: p(x), lambda p, x: p.power * x):
        with pytest.raises((au.InputError, au.ModelError), match=r"with_structure\(p="):
            au.linear(model, loaded)
    restored = loaded.with_structure(p=Module(0.0, 0.0, power=2))
    assert au.linear(lambda p, x: p(x), restored).value == close(13.0)
    with pytest.raises(au.InputError, match=r"p\.b"):
        loaded.with_structure(p={"w": 0.0})
