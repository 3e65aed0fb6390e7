"""The one choice of a symbol for each quantity, which tables, sentences and plots all follow."""

import functools
from collections.abc import Mapping
from typing import Any

from autounc._joint.joint import Joint
from autounc._monte_carlo.sobol import FlatSobolIndices
from autounc._page.blocks import Math
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.formula import Formula, formulas_of, typeset_of, with_symbols
from autounc._symbolic.typeset.symbols import distinct_symbols, element_symbol, latex_symbol


class Symbols:
    """Those of a flat result or a `Joint`.

    The formulas' symbols come first, then `symbols=`, then an input's own `symbol=`, and last
    one that is made from the name. `formula` has the given symbols in it.
    """

    def __init__(
        self, of: Any = None, formula: Formula | None = None, given: Mapping[Any, str] | None = None
    ) -> None:
        self._joint: Joint = (
            of if isinstance(of, Joint) else getattr(of, "joint", Joint((), (), ()))
        )
        self._chosen = {entry.name: entry.symbol for entry in self._joint.entries}
        if isinstance(of, FlatSobolIndices):
            self._chosen = dict.fromkeys(name for group in of.groups for name in group)
        self._given_outputs: Mapping[str, str] = {}
        self.formula = formula
        if given is None:
            return
        given = of.outputs.keyed_by_name(given) if isinstance(given, Mapping) else given
        if formula is not None and not formulas_of(formula).refusal:
            self.formula = named = with_symbols(formula, given)
        else:  # Outputs that have no formulas are named by the same rules.
            record = ModelFormulas(self._chosen, dict.fromkeys(of.names, "not derived"))
            named = with_symbols(Formula(record), given)
        record = formulas_of(named)
        self._chosen = {name: record.quantities.get(name) or x for name, x in self._chosen.items()}
        self._given_outputs = record.symbols

    @functools.cached_property
    def _inputs(self) -> dict[str, str]:
        typeset = typeset_of(self.formula).symbols if self.formula else {}
        return {**distinct_symbols(self._chosen, self._chosen), **typeset}

    def input(self, name: str) -> Math:
        if name in self._inputs:
            return Math(self._inputs[name], name)
        found = self._joint.element(name)
        chosen = self._chosen[found[1].path] if found else None
        return Math(element_symbol(chosen, name) if chosen else latex_symbol(name), name)

    def source(self, name: str) -> Math | str:
        """A source is named for its input, or has a name in words."""
        return self.input(name) if name in self._chosen else f"“{name}”"

    def output(self, name: str) -> Math:
        typeset = typeset_of(self.formula).output_symbols if self.formula else {}
        return Math(typeset.get(name) or self._given_outputs.get(name) or latex_symbol(name), name)
