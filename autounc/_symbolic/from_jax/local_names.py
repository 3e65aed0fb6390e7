"""Gives formulas the names of the variables that held them, so that each name has one meaning.

While the jaxpr is read, every variable's name is bound to its value. Only at the end is it known
which values the outputs use, and which names stand for more than one.
"""

import itertools
import operator
import string
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from autounc._stated.names import Name
from autounc._symbolic.expression.algebra import Node, named, outside_names, rewritten, walk
from autounc._symbolic.expression.numbers import numbers_multiplied
from autounc._symbolic.from_jax.primitives import Parts
from autounc._symbolic.from_python import Local
from autounc._symbolic.typeset.symbols import appearance, latex_symbol, whole_name

# Nobody reads more definitions of one name than this, be they elements or turns of a loop.
MAX_DEFINITIONS = 32


class Binding(NamedTuple):
    """The fields up to `order` rank the bindings of one value, with the best first."""

    is_parameter: bool
    is_element: bool
    # The model's word for a value counts for more than that of the helper which computed it.
    depth: tuple[int, int]
    order: int
    name: str
    # What makes the name a flat one, such as "[0].real".
    suffix: str
    call: tuple[int, int]
    node: Node

    @property
    def flat_name(self) -> str:
        return self.name + self.suffix


class LocalNames:
    def __init__(self) -> None:
        self._bindings: list[Binding] = []

    def bind(self, mark: Local, value: np.ndarray, nesting: int, run: int) -> np.ndarray:
        """The value under its name. `nesting` and `run` tell apart the uses of one jaxpr."""

        def under_name(node: Node, suffix: str) -> Node:
            if node.op == "missing" or (suffix and not node.inputs and node.op != "named"):
                return node
            if node.op not in ("named", "input"):
                node = named(mark.name + suffix, node)
            rank = (mark.is_parameter, bool(suffix), (nesting, mark.depth), len(self._bindings))
            self._bindings.append(Binding(*rank, mark.name, suffix, (run, mark.call), node))
            return node

        result = np.empty(value.shape, dtype=object)
        for index in np.ndindex(value.shape):
            item, at = value.item(*index), str(Name("", index))
            if isinstance(item, Parts):
                parts = under_name(item.real, f"{at}.real"), under_name(item.imag, f"{at}.imag")
                result[index] = Parts(*parts)
            else:
                result[index] = under_name(item, at)
        return result

    def settled(
        self, outputs: dict[str, Node], reserved: Mapping[str, str | None]
    ) -> tuple[dict[str, Node], dict[str, Node]]:
        """Each output under its own name, and the intermediate quantities in the order written.

        `reserved` has the names that a local variable may not take, with any symbols they have.
        """
        nodes = walk(outputs.values())
        live = set(nodes)
        # A constant that is returned comes back as a bare number.
        outputs = {n: x if (x := named(n, node)) in live else node for n, node in outputs.items()}
        bindings = [binding for binding in self._bindings if binding.node in live]
        best = {binding.node: binding for binding in sorted(bindings, reverse=True)}
        first = dict.fromkeys(binding.node for binding in bindings if binding.node.op == "named")
        users = _users([*outputs.values()], nodes)
        owners = _owners(outputs, best)
        kept = _worth_defining([best[node] for node in first if node not in owners], users, best)
        names = owners | _distinct(kept, reserved, [best[node] for node in owners if node in best])

        new: dict[Node, Node] = {}

        def renamed(root: Node) -> Node:
            return rewritten(root, lambda node: new.get(node) or numbers_multiplied(node))

        for node in nodes:
            if node.op == "named":
                body = renamed(node.args[0])
                new[node] = named(names[node], body) if node in names else body
        results = {
            name: new[node] if owners.get(node) == name else named(name, renamed(node))
            for name, node in outputs.items()
        }
        # An output is an intermediate quantity too if it was a variable that other formulas use.
        also = {x for x in owners if users[x] and x in best and best[x].flat_name == owners[x]}
        found = {names[x]: new[x] for x in first if x in names and (x not in owners or x in also)}
        # A second name for a value is not printed, but can be looked up.
        for binding in sorted(_last_values(bindings)):
            name, node = binding.flat_name, new.get(binding.node, binding.node)
            if (binding.node in names or node.op == "input") and name != node.value:
                found.setdefault(name, node)
        return results, found


def _owners(outputs: Mapping[str, Node], best: Mapping[Node, Binding]) -> dict[Node, str]:
    """The variables that are returned, and so are printed under the name of an output."""
    owners: dict[Node, str] = {}
    for name, node in outputs.items():
        is_its_variable = node in best and best[node].flat_name == name
        if node.op == "named" and (node not in owners or is_its_variable):
            owners[node] = name
    return owners


def _users(roots: list[Node], nodes: list[Node]) -> dict[Node, list[Node | None]]:
    """For each name, the definition in which it is printed each time; None for an output's."""
    users: dict[Node, list[Node | None]] = defaultdict(list)
    formulas: list[tuple[Node | None, Node]] = [(None, x) for x in roots if x.op != "named"]
    formulas += [(node, node.args[0]) for node in nodes if node.op == "named"]
    for owner, body in formulas:
        times = Counter([body])
        for node in reversed(walk([body], outside_names)):
            if node.op == "named":
                users[node] += [owner] * min(times[node], 2)
            else:
                for arg in node.args:
                    times[arg] += times[node]
    return users


def _worth_defining(
    bindings: list[Binding], users: Mapping[Node, list[Node | None]], best: Mapping[Node, Binding]
) -> list[Binding]:
    variable = operator.attrgetter("name", "suffix", "call")
    values = Counter(variable(x) for x in best.values() if x.node.op == "named")

    def is_passing(binding: Binding) -> bool:
        """A counter, or a stage of `total = total + term`."""
        if not binding.node.inputs:
            return values[variable(binding)] > 1
        only, *others = users[binding.node] or [None]
        following = best.get(only) if only and not others else None
        return following is not None and variable(following) == variable(binding)

    kept = [binding for binding in bindings if not is_passing(binding)]
    counts = Counter(binding.name for binding in kept)
    return [binding for binding in kept if counts[binding.name] <= MAX_DEFINITIONS]


def _distinct(
    bindings: list[Binding], reserved: Mapping[str, str | None], returned: list[Binding]
) -> dict[Node, str]:
    """A name with several values is numbered. A parameter's is not worth that, and is dropped."""
    groups: dict[tuple[str, str], list[Binding]] = defaultdict(list)
    for binding in bindings:
        groups[binding.name, binding.suffix].append(binding)
    flat = {*reserved, *(name + suffix for name, suffix in groups)}
    looks = {appearance(reserved.get(name) or latex_symbol(name)) for name in flat}
    # Beside an input x[0], a variable x is not the same quantity. Beside a returned x[0], x[1] is.
    stems = set(map(whole_name, reserved))
    names: dict[Node, str] = {}
    for (name, suffix), group in groups.items():
        taken = name in stems and not any(binding.name == name for binding in returned)
        taken |= name + suffix in reserved
        if taken or len(group) > 1:
            group = [binding for binding in group if not binding.is_parameter]
        if len(group) == 1 and not taken:
            names[group[0].node] = name + suffix
            continue
        for marks in _numberings(len(group)):
            series = [f"{name}_{mark}{suffix}" for mark in marks]
            new_looks = {appearance(latex_symbol(x)) for x in series}
            if flat.isdisjoint(series) and looks.isdisjoint(new_looks):
                break
        flat.update(series)
        looks |= new_looks
        names |= {binding.node: x for binding, x in zip(group, series, strict=True)}
    return names


def _numberings(count: int) -> Iterator[list[str]]:
    """Where the author has a T1 already, the values of T are told apart by letters."""
    yield [str(n + 1) for n in range(count)]
    for letters in itertools.count(1):
        yield [letter * letters for letter in string.ascii_letters[:count]]


def _last_values(bindings: list[Binding]) -> list[Binding]:
    """The last value of each variable that was assigned in one call only, the outermost."""
    by_name: dict[str, list[Binding]] = defaultdict(list)
    for binding in bindings:
        if not binding.is_parameter:
            by_name[binding.flat_name].append(binding)
    last = []
    for group in by_name.values():
        depth = min(binding.depth for binding in group)
        outermost = [binding for binding in group if binding.depth == depth]
        if len({binding.call for binding in outermost}) == 1:
            last.append(outermost[-1])
    return last
