"""Formulas on one line, for terminals."""

import re
from collections.abc import Mapping

from autounc._symbolic.expression.nodes import HALF, Node
from autounc._symbolic.typeset.reading import as_quotient, cases, digits, is_quotient

# How tightly a piece of text holds together.
_LOGIC, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_SPELLINGS = {"log": "ln", "infinity": "inf", "expi": "Ei"}


def plain_name(name: str) -> str:
    """A name, quoted where it could be read as arithmetic or could steer a terminal."""
    return name if re.fullmatch(r"[^\W\d][\w.]*(\[[\d,]+\])*[\w.]*", name) else repr(name)


class PlainText:
    def __init__(self, names: Mapping[Node, str], pi: str = "pi") -> None:
        self._names, self._pi = names, pi
        self._known: dict[Node, tuple[str, int]] = {}

    def written_out(self, node: Node) -> str:
        """The text of a node, even if it has a name."""
        return self._form(node)[0]

    def text(self, node: Node, at_least: int = _LOGIC) -> str:
        if node in self._names:
            text, level = self._names[node], _PRODUCT if node.op == "slope" else _ATOM
        else:
            text, level = self._form(node)
        return text if level >= at_least else f"({text})"

    def _form(self, node: Node) -> tuple[str, int]:
        if node not in self._known:
            self._known[node] = self._new_form(node)
        return self._known[node]

    def _new_form(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if is_quotient(node):
            return self._quotient(node)
        if op in ("rational", "decimal"):
            figures, exponent = digits(node)
            return f"{figures}e{exponent}" if exponent else figures, _ATOM
        if op == "input":
            return plain_name(node.value), _ATOM
        if op == "add":
            first, *rest = (
                self.text(term, _PRODUCT if term.op == "add" else _SUM) for term in args
            )
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), _SUM
        if op == "pow" and args[1] is HALF:
            return f"sqrt({self.text(args[0])})", _ATOM
        if op == "pow":
            return "^".join(self.text(arg, _ATOM) for arg in args), _POWER
        if op in _RELATIONS:
            return f" {_RELATIONS[op]} ".join(self.text(arg, _SUM) for arg in args), _RELATION
        if op in ("and", "or"):
            return f" {op} ".join(self.text(arg, _RELATION) for arg in args), _LOGIC
        if op == "where":
            rows, otherwise = cases(node, self._names)
            chain = [f"{self.text(a, _SUM)} if {self.text(when)} else " for a, when in rows]
            return "".join(chain) + self.text(otherwise, _SUM), _LOGIC
        name = self._pi if op == "pi" else _SPELLINGS.get(op, op)
        return f"{name}({', '.join(map(self.text, args))})" if args else name, _ATOM

    def _quotient(self, node: Node) -> tuple[str, int]:
        negative, above, below = as_quotient(node, self._names)
        text = "*".join(self.text(factor, _POWER) for factor in above) or "1"
        if below:
            divisor = "*".join(self.text(factor, _POWER) for factor in below)
            text += f"/({divisor})" if len(below) > 1 else f"/{divisor}"
        return (f"-{text}", _SUM) if negative else (text, _PRODUCT)
