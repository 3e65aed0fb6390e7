"""Random models, in all three of their written forms, against JAX far from the estimates."""

import random
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

LEAVES = ["a", "b", "c"] * 4 + ["2", "0.5", "1.7", "-3", "1430", "2.5e-4", "pi", "(1 / 3)"]
# Every form is defined for all real operands.
FORMS = [
    *["({} + {})", "({} - {})", "({} * {})"] * 4,
    *["({} / (2 + cos({})))", "(-{})", "({}) ** 2", "({}) ** 3", "(1 + ({}) ** 2) ** -1.5"] * 2,
    *("({} / a / (b * c))", "(b ** 2) ** tanh({})", "exp(-tanh({}))", "log(2 + sin({}))"),
    *("sin(arctan({})) ** 2", "abs({})", "hypot({}, a)", "log10(1.5 + abs({}))"),
    *("maximum({}, b / 2)", "minimum(c / 3, {})", "where(a > b, {}, {})", "arctan2({}, c)"),
]
FORMS = [re.sub(r"(sin|cos)\(\{\}\)", r"\1(arctan({}))", form) for form in FORMS]
NUMPY = {name: getattr(np, name) for name in ("sin", "cos", "exp", "tanh", "sqrt", "log10", "pi")}
NUMPY |= {"ln": np.log, "atan": np.arctan, "arctan": np.arctan, "atan2": np.arctan2}
NUMPY |= {"sign": np.sign, "sgn": np.sign, "max": max, "min": min, "abs": abs}


def source(choices, depth, leaves=LEAVES):
    if depth == 0 or choices.random() < 0.1:
        return choices.choice(leaves)
    form = choices.choice(FORMS)
    return form.format(*(source(choices, depth - 1, leaves) for _ in range(form.count("{}"))))


def with_steps_as_names(text):
    return re.sub(r"d\((\w+)\)/d\((\w)\)", r"d\1d\2", text)


def read_text(equation, names):
    return eval(with_steps_as_names(equation.right_text).replace("^", "**"), NUMPY, names)


def read_latex(equation, names):
    """Reads the broken lines as a mathematician would: juxtaposition multiplies."""
    tex = re.sub(r"\\left|\\right|\\,|\\bigg?[lr]", " ", " ".join(equation.lines))
    tex = re.sub(r"\\frac\{\\partial (\w)_\{([\d,]+)\}\}\{\\partial (\w)\}", r"d\1_{\2}d\3", tex)
    tex = re.sub(r"_\{(\d+),(\d+)\}", r"\1_\2", tex).replace(r"\\ \qquad", "&")
    tex = re.sub(r"\\operatorname\{(\w+)\}", r"\\\1", tex).replace(r"\log_{10}", r"\log10")
    tex = re.sub(r"([swy])_\{(\d+)\}", r"\1\2", tex).replace(r"\lvert", r"\abs(")
    tex = tex.replace(r"\rvert", ")").replace(r"\times", " ").replace(r"\cdot", " ")
    tex = re.sub(r"\\begin\{cases\}|\\end\{cases\}|& \\text\{otherwise\}", "", tex)
    tex = tex.replace(r"& \text{if}\ ", " if ").replace("\\\\", " else ")
    tokens = re.findall(r"\\?[a-z]\w*|[\d.]+|\S", tex)

    def group():
        tokens.pop(0)
        inside = sequence()
        tokens.pop(0)
        return f"({inside})"

    def raised():
        return f"**{group()}" if tokens[:1] == ["^"] and tokens.pop(0) else ""

    def factor():
        if tokens[0] in "({":
            return group()
        token = tokens.pop(0)
        if token == r"\frac":
            return f"({group()}/{group()})"
        if token.startswith("\\") and token != r"\pi":
            exponent = raised()
            return token[1:] + group() + exponent
        return token.lstrip("\\")

    def sequence():
        python, after_factor = "", False
        while tokens and tokens[0] not in ")}":
            is_factor = tokens[0] not in ("+", "-", "/", ",", "<", ">", "if", "else")
            python += "*" * (is_factor and after_factor)
            python += factor() + raised() if is_factor else f" {tokens.pop(0)} "
            after_factor = is_factor
        return python

    return eval(sequence().strip(), NUMPY, names)


def read_page(page, read, point):
    """The outputs and coefficients that a reader would compute, looking up names as they come."""
    listed = (*page.definitions, *page.model.values())
    equations = {with_steps_as_names(e.text.split(" = ")[0]): e for e in listed}
    assert len(equations) == len(listed)

    class Names(dict):
        def __missing__(self, name):
            self[name] = read(equations[name], self)
            return self[name]

    names = Names(zip("abc", point, strict=True))
    return [
        [names[y], *(read(c, names) for c in page.coefficients[y].values())] for y in page.model
    ]


def program(choices, variables):
    """A model that assigns some of its variables twice, and leaves some unused."""
    lines, leaves = [], LEAVES
    for _ in range(variables):
        name = f"s{choices.randrange(variables)}"
        lines.append(f"{name} = {source(choices, choices.choice([0, 2, 2]), leaves)}")
        leaves = [*leaves, *[name] * 4]
    outputs = (
        source(choices, 2 if variables else 4, leaves) for _ in range(6 if variables else 12)
    )
    returned = ", ".join(f"'y{n:02}': {text} + 0.0 * a" for n, text in enumerate(outputs))
    return "\n    ".join(["def model(a, b, c):", *lines, f"return {{{returned}}}"])


@pytest.mark.parametrize(("seed", "variables"), [(0, 0), (1, 0), (2, 0), (3, 8), (4, 8)])
@pytest.mark.slow
def test_sympy_latex_and_text_agree_with_jax(derived, value_of, seed, variables, monkeypatch):
    # As narrow as a column, where most lines are cut.
    monkeypatch.setattr("autounc._symbolic.typeset.equations.TEXT_WIDTH", 20.0)
    names = {name: getattr(jnp, name) for name in re.findall(r"[a-z]\w+", " ".join(FORMS + LEAVES))}
    exec(program(random.Random(seed), variables), names)
    model = names["model"]

    def flat(x):
        return jnp.array(list(model(*x).values()))

    f = derived(model, a=0.8, b=-1.3, c=2.1)
    assert f.reason is None
    assert bool(f.intermediates) == bool(variables)
    rows = [[f.expressions[y], *f.sensitivities[y].values()] for y in f.expressions]
    reference = jax.jit(lambda x: jnp.column_stack([flat(x), jax.jacfwd(flat)(x)]))
    for point in np.random.default_rng(seed).uniform(-2, 2, (2, 3)):
        expected = np.asarray(reference(point))
        # A coefficient that cancels to nothing keeps the rounding error of its row.
        scale = 1 + abs(expected).max(axis=1, keepdims=True)
        forms = [read_page(f._typeset, read, point) for read in (read_text, read_latex)]
        for found in (value_of(f, rows, point), *forms):
            np.testing.assert_allclose(found / scale, expected / scale, rtol=1e-10, atol=1e-12)
