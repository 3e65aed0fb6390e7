"""Formulas as JSON-ready data, in the lasting format that docs/file-format.md describes."""

import re
import sys
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any

from autounc._errors import InputError
from autounc._symbolic.expression.algebra import (
    RELATIONS,
    Node,
    make,
    named,
    rational,
    variable,
    walk,
)
from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.model import Derived, ModelFormulas

# Version 2 adds the names of the author, and the symbols of the user.
VERSION = 2
# The kinds of the arguments: "n" for a number, "t" for a truth value.
_SIGNATURES = {
    **dict.fromkeys(("pi", "infinity", "nan", "true", "false"), ""),
    **{name: "n" * len(function.slopes) for name, function in FUNCTIONS.items()},
    **dict.fromkeys(("pow", "max", "min", *RELATIONS), "nn"),
    **dict.fromkeys(("and", "or"), "tt"),
    "where": "tnn",
    "slope": "nnn",
}
_TRUTH_VALUED = ("true", "false", "and", "or", *RELATIONS)


def to_data(record: ModelFormulas) -> dict[str, Any]:
    formulas = [*record.formulas.values(), *record.written.values()]
    roots = [n for f in formulas for n in f.roots]
    roots += record.intermediates.values()
    places = {node: place for place, node in enumerate(walk(roots))}

    def output(name: str, item: Derived | str) -> dict[str, Any]:
        if isinstance(item, str):
            return {"name": name, "reason": item}
        sensitivities = [places[item.sensitivities[by]] for by in record.inputs]
        return {"name": name, "expression": places[item.expression], "sensitivities": sensitivities}

    added = {
        "written": [output(name, item) for name, item in record.written.items()],
        "intermediates": [{"name": n, "node": places[x]} for n, x in record.intermediates.items()],
        "symbols": [{"name": name, "symbol": symbol} for name, symbol in record.symbols.items()],
    }
    is_new = any(added.values())
    return {
        "version": VERSION if is_new else 1,
        "inputs": [{"name": name, "symbol": symbol} for name, symbol in record.inputs.items()],
        "fixed": [{"name": name, "symbol": symbol} for name, symbol in record.fixed.items()],
        "refusal": record.refusal,
        "nodes": [[node.op, *_stored_arguments(node, places)] for node in places],
        "outputs": [output(name, item) for name, item in record.outputs.items()],
    } | (added if is_new else {})


def _stored_arguments(node: Node, places: dict[Node, int]) -> list[Any]:
    if node.op == "rational":
        # As text, because many JSON readers round long integers.
        return [str(node.value.numerator), str(node.value.denominator)]
    return [*([] if node.value is None else [node.value]), *(places[arg] for arg in node.args)]


def from_data(data: Any) -> ModelFormulas:
    version = _field(data, "version", int)
    complaint = f"it has version {version}, and this autounc reads up to {VERSION}"
    _require(1 <= version <= VERSION, complaint)
    inputs, fixed = _symbols(data, "inputs"), _symbols(data, "fixed")
    _require(inputs.keys().isdisjoint(fixed), "an input is also listed as fixed")
    refusal = _field(data, "refusal", str, type(None))
    _require(refusal is None or refusal.isprintable(), "its refusal is not one plain line")
    nodes: list[Node] = []
    for entry in _field(data, "nodes", list):
        nodes.append(_node(entry, nodes, inputs))
    outputs = _outputs(data, "outputs", nodes, inputs)
    record = ModelFormulas(inputs, outputs, fixed, refusal)
    has_name = any(node.has_name for f in record.formulas.values() for node in f.roots)
    _require(not has_name, "an output is not in the inputs alone")
    return _with_names(record, data, nodes) if version > 1 else record


def _with_names(record: ModelFormulas, data: Any, nodes: list[Node]) -> ModelFormulas:
    written, formulas = {}, record.formulas
    for name, found in _outputs(data, "written", nodes, record.inputs).items():
        _require(name in formulas and isinstance(found, Derived), f"{name!r} has no formula")
        root = found.expression
        _require((root.op, root.value) == ("named", name), f"output {name!r} lacks its name")
        written[name] = found
    intermediates = {
        name: _referred([_field(item, "node", int)], "n", nodes, f"quantity {name!r}")[0]
        for name, item in _by_name(data, "intermediates").items()
    }
    has_slope = any(node.op == "slope" for node in walk(intermediates.values()))
    _require(not has_slope, "an intermediate quantity holds a derivative")
    meanings = Counter(node.value for node in set(nodes) if node.op == "named")
    _require(max(meanings.values(), default=1) == 1, "two of its quantities have one name")
    symbols = {n: _field(item, "symbol", str) for n, item in _by_name(data, "symbols").items()}
    return replace(record, written=written, intermediates=intermediates, symbols=symbols)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise InputError(f"The stored formula cannot be read: {complaint}. Derive it again.")


def _field(data: Any, key: str, *kinds: type) -> Any:
    _require(isinstance(data, dict) and key in data, f"{key!r} is missing")
    _require(type(data[key]) in kinds, f"{key!r} should be of type {kinds[0].__name__}")
    return data[key]


def _by_name(data: Any, key: str) -> dict[str, Any]:
    items = _field(data, key, list)
    by_name = {_field(item, "name", str): item for item in items}
    _require(len(by_name) == len(items), f"two of its {key} have one name")
    return by_name


def _symbols(data: Any, key: str) -> dict[str, str | None]:
    items = _by_name(data, key).items()
    return {name: _field(item, "symbol", str, type(None)) for name, item in items}


def _node(entry: Any, earlier: list[Node], inputs: dict[str, Any]) -> Node:
    where = f"node {len(earlier)}"
    _require(type(entry) is list and entry and type(entry[0]) is str, f"{where} has no type")
    op, *args = entry
    kinds = [type(arg) for arg in args]
    if op == "input":
        _require(kinds == [str] and args[0] in inputs, f"{where} is not one of the inputs")
        node = variable(args[0])
    elif op == "decimal":
        valid = kinds in ([float], [int]) and 0 < args[0] <= sys.float_info.max
        _require(valid, f"{where} is not a positive number")
        node = make(op, value=float(args[0]))
    elif op == "named":
        _require(kinds[:1] == [str], f"{where} has no name")
        node = named(args[0], *_referred(args[1:], "n", earlier, where))
    elif op == "rational":
        valid = kinds == [str, str] and re.fullmatch("-?[0-9]{1,199}/[0-9]{1,199}", "/".join(args))
        _require(valid and int(args[1]), f"{where} is not a ratio of whole numbers")
        node = rational(Fraction(int(args[0]), int(args[1])))
    else:
        signature = "n" * max(len(args), 2) if op in ("add", "mul") else _SIGNATURES.get(op)
        _require(signature is not None, f"{where} has the unknown type {op[:40]!r}")
        node = make(op, *_referred(args, signature or "", earlier, where))
    _require(node.op != "missing", f"{where} is too large")
    if op == "slope":
        valid = [arg.op for arg in node.args[:2]] == ["named", "input"]
        _require(valid, f"{where} is not the derivative of a named quantity by an input")
    return node


def _referred(places: list[Any], signature: str, nodes: list[Node], where: str) -> list[Node]:
    valid = all(type(place) is int and 0 <= place < len(nodes) for place in places)
    _require(valid, f"{where} refers to a node that does not come before it")
    found = [nodes[place] for place in places]
    kinds = "".join("t" if node.op in _TRUTH_VALUED else "n" for node in found)
    _require(kinds == signature, f"{where} has the wrong number or kind of arguments")
    return found


def _outputs(data: Any, key: str, nodes: list[Node], inputs: Collection[str]) -> dict[str, Any]:
    """For each output its `Derived`, or the reason why it has none."""
    outputs = {}
    for name, item in _by_name(data, key).items():
        where = f"output {name!r}"
        if "reason" in item:
            outputs[name] = why = _field(item, "reason", str)
            _require(why and why.isprintable(), f"the reason of {where} is not one plain line")
        else:
            places = [_field(item, "expression", int), *_field(item, "sensitivities", list)]
            expression, *slopes = _referred(places, "n" * (1 + len(inputs)), nodes, where)
            outputs[name] = Derived(expression, dict(zip(inputs, slopes, strict=True)))
    return outputs
