"""The model and its sensitivity coefficients as formulas."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jax

from autounc._arguments import DecimalSign, FilePath
from autounc._atomic import write_atomically
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._model.program.program import Program
from autounc._symbolic.expression.algebra import Node, variable
from autounc._symbolic.expression.model import FormulaMapping, ModelFormulas
from autounc._symbolic.typeset.symbols import with_chosen

# The rest of this folder is imported where it is used, so as not to slow down `import autounc`.
if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Notation, Typeset

# JAX keeps the traces of jitted functions and of loop bodies. Within this context it keeps a
# second set, so that a trace with marks is neither missed nor used for anything else. It is made
# when the package is imported, because making it is not safe beside other threads.
_MARKING = jax.make_user_context(False)


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A model's equations and their partial derivatives, as `formula` returns them.

    The mappings are keyed by flat names in the user's order. An output that has no formula is
    absent from them, and `reason` says why.

    >>> import autounc as au
    >>> power = au.formula(lambda U, R: U**2 / R, {"U": au.Normal(5.0, 0.1), "R": 50.0})
    >>> power.sensitivities["y"]["U"].subs({power.symbols["U"]: 5, power.symbols["R"]: 50})
    1/5
    """

    _record: ModelFormulas

    @property
    def reason(self) -> str | None:
        """One line that says why some or all formulas are missing, or None if none is."""
        return self._record.reason

    @cached_property
    def symbols(self) -> Mapping[str, Any]:
        """The real SymPy symbol of each input."""
        return FormulaMapping({x: variable(x) for x in self._record.inputs}, None, self._to_sympy)

    @cached_property
    def expressions(self) -> Mapping[str, Any]:
        """Each output as a SymPy expression in the input symbols."""
        nodes = {name: item.expression for name, item in self._record.formulas.items()}
        return FormulaMapping(nodes, self._record, self._to_sympy)

    @cached_property
    def sensitivities(self) -> Mapping[str, Mapping[str, Any]]:
        """`sensitivities[output][input]` is ∂output/∂input, as a SymPy expression."""
        rows = {
            name: FormulaMapping(item.sensitivities, None, self._to_sympy)
            for name, item in self._record.formulas.items()
        }
        return FormulaMapping(rows, self._record)

    @cached_property
    def intermediates(self) -> Mapping[str, Any]:
        """The model's local variables in the order written, as SymPy in the input symbols."""
        return FormulaMapping(self._record.intermediates, None, self._to_sympy)

    @cached_property
    def _notation(self) -> "Notation":
        from autounc._symbolic.typeset.equations import Notation

        return Notation(self._record)

    @cached_property
    def _typeset(self) -> "Typeset":
        return self._notation.typeset()

    @cached_property
    def _to_sympy(self) -> Callable[[Node], Any]:
        from autounc._symbolic.expression.to_sympy import converter

        return converter(self._record.inputs)

    def to_latex(
        self,
        *,
        label: str = "eq",
        span: Literal["column", "page", "slide"] = "column",
        numbered: bool = True,
        coefficients: bool = True,
        decimal: DecimalSign = ".",
    ) -> str:
        """The model, its definitions and the non-zero coefficients, for a paper. Needs amsmath.

        Args:
            label: What the labels start with. With "eq", the output q is `eq:q`, the local
                variable beta is `eq:beta`, and the coefficient of q by d is `eq:q:d`.
            span: What the lines are cut to fit: one "column" of two, a "page" or a "slide".
            numbered: False leaves out the numbers and the labels.
            coefficients: False gives the model and its definitions alone.
            decimal: The decimal mark.
        """
        equations = self._notation.fragment(label, span, numbered, coefficients, decimal)
        return (f"% {self.reason}\n" if self.reason else "") + equations

    def write(
        self,
        path: FilePath,
        *,
        label: str = "eq",
        span: Literal["column", "page", "slide"] = "column",
        numbered: bool = True,
        coefficients: bool = True,
        decimal: DecimalSign = ".",
    ) -> None:
        """Write `to_latex` to a file, for `\\input`. A failure leaves an existing one whole.

        Args:
            path: The name of a .tex file.
            label: What the labels start with. With "eq", the output q is `eq:q`, the local
                variable beta is `eq:beta`, and the coefficient of q by d is `eq:q:d`.
            span: What the lines are cut to fit: one "column" of two, a "page" or a "slide".
            numbered: False leaves out the numbers and the labels.
            coefficients: False gives the model and its definitions alone.
            decimal: The decimal mark.
        """
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".tex":
            raise InputError(
                f"Formulas are written as LaTeX, but {path!r} does not name a .tex file. Use "
                "print for plain text, and au.save to store them."
            )
        latex = self.to_latex(
            label=label, span=span, numbered=numbered, coefficients=coefficients, decimal=decimal
        )
        if self.reason and not self._record.formulas:
            warn(f"{os.fspath(path)} holds no equations. {self.reason}")
        write_atomically(path, latex)

    def _to_data(self) -> dict[str, Any]:
        """Data that `json.dump` accepts, and that `_from_data` restores."""
        from autounc._symbolic.expression.as_data import to_data

        return to_data(self._record)

    @classmethod
    def _from_data(cls, data: Any) -> "Formula":
        """Restore a formula without running any code. Malformed data raises `InputError`."""
        from autounc._symbolic.expression.as_data import from_data

        return cls(from_data(data))

    def _repr_latex_(self) -> str | None:
        # Jupyter falls back on the plain text, which has room for the reason.
        if self.reason:
            return None
        rows = " \\\\\n".join(x.aligned() for group in self._notation.equations() for x in group)
        return f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$"

    def __repr__(self) -> str:
        blocks = ["\n".join(x.text for x in group) for group in self._notation.equations()]
        return "\n\n".join(blocks + ([self.reason] if self.reason else []))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._to_data() == other._to_data()

    def __hash__(self) -> int:
        return hash((*self._record.inputs, *self._record.outputs))

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula._from_data, (self._to_data(),)


def formulas_of(formula: Formula) -> ModelFormulas:
    """The expressions behind a formula, for the package to read."""
    return formula._record


def typeset_of(formula: Formula) -> "Typeset":
    """Its symbols and equations as LaTeX and as plain text."""
    return formula._typeset


def with_symbols(formula: Formula, symbols: Mapping[str, str] | None) -> Formula:
    """The same formulas with other symbols. An unknown name is an `InputError`."""
    return formula if symbols is None else Formula(with_chosen(formula._record, symbols))


formula_to_data, formula_from_data = Formula._to_data, Formula._from_data


def formula(
    model: Callable[..., Any], inputs: NamedInputs, *, symbols: Mapping[str, str] | None = None
) -> Formula:
    """Write out a model and its sensitivity coefficients (JCGM 100, 4.1.1 and 5.1.3).

    The formulas use the names of the model's local variables. Every formula is checked against
    JAX at the estimates and near them. An output that cannot be written out, or that fails the
    check, is left out with an `UncertaintyWarning`.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        symbols: LaTeX for outputs and local variables, by name. An input may be among them.

    >>> import autounc as au
    >>> def energy(m, v):
    ...     return {"E": 0.5 * m * v**2}
    >>> print(au.formula(energy, {"m": au.Normal(2.0, 0.01), "v": au.Normal(3.0, 0.1)}))
    E = m*v^2/2
    <BLANKLINE>
    d(E)/d(m) = v^2/2
    d(E)/d(v) = m*v
    """
    result = with_symbols(derive(Program.of(model, as_joint(inputs))), symbols)
    if result.reason:
        warn(result.reason)
    return result


def derive(program: Program) -> Formula:
    """`formula` without the warning, for reports, which print the reason themselves."""
    from autounc._symbolic.from_jax.derivation import traced_formulas

    return Formula(program.widened(lambda wide: traced_formulas(wide, _MARKING)))
