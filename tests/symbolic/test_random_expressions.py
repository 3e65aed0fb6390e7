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


def source(choices, depth):
    if depth == 0 or choices.random() < 0.1:
        return choices.choice(LEAVES)
    form = choices.choice(FORMS)
    return form.format(*(source(choices, depth - 1) for _ in range(form.count("{}"))))


def read_text(equation, names):
    return eval(equation.right_text.replace("^", "**"), NUMPY, names)


def read_latex(equation, names):
    """Reads the broken lines as a mathematician would: juxtaposition multiplies."""
    tex = re.sub(r"\\left|\\right|\\,", " ", " ".join(equation.lines))
    tex = re.sub(r"\\operatorname\{(\w+)\}", r"\\\1", tex).replace(r"\log_{10}", r"\log10")
    tex = re.sub(r"([wy])_\{(\d+)\}", r"\1\2", tex).replace(r"\lvert", r"\abs(")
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
    equations = {e.text.split(" = ")[0]: e for e in (*page.definitions, *page.model.values())}

    class Names(dict):
        def __missing__(self, name):
            self[name] = read(equations[name], self)
            return self[name]

    names = Names(zip("abc", point, strict=True))
    return [
        [names[y], *(read(c, names) for c in page.coefficients[y].values())] for y in page.model
    ]


@pytest.mark.parametrize("seed", range(3))
def test_sympy_latex_and_text_agree_with_jax(derived, value_of, seed):
    choices = random.Random(seed)
    sources = [source(choices, 4) for _ in range(12)]

    def model(a, b, c):
        names = vars(jnp) | {"a": a, "b": b, "c": c}
        return {f"y{n:02}": eval(text, names) + 0.0 * a for n, text in enumerate(sources)}

    def flat(x):
        return jnp.array(list(model(*x).values()))

    f = derived(model, a=0.8, b=-1.3, c=2.1)
    assert f.reason is None
    rows = [[f.expressions[y], *f.sensitivities[y].values()] for y in f.expressions]
    reference = jax.jit(lambda x: jnp.column_stack([flat(x), jax.jacfwd(flat)(x)]))
    for point in np.random.default_rng(seed).uniform(-2, 2, (2, 3)):
        expected = np.asarray(reference(point))
        # A coefficient that cancels to nothing keeps the rounding error of its row.
        scale = 1 + abs(expected).max(axis=1, keepdims=True)
        forms = [read_page(f._typeset, read, point) for read in (read_text, read_latex)]
        for found in (value_of(f, rows, point), *forms):
            np.testing.assert_allclose(found / scale, expected / scale, rtol=1e-10, atol=1e-12)
