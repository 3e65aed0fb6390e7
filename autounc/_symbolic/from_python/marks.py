"""Notes that travel in a jaxpr, as the parameter of a `name` equation whose result is unused."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax

from autounc._symbolic.expression.nodes import Node

# JAX keeps the traces of jitted functions and of loop bodies. Within this context it keeps a
# second set, so that a trace with marks is neither missed nor used for anything else. It is made
# when the package is imported, because making it is not safe beside other threads.
MARKING = jax.make_user_context(False)


@dataclass(frozen=True, eq=False)
class Local:
    """A local variable has taken the equation's operand as its value."""

    name: str
    # A serial number for one call of one function, and how many of the user's functions are open.
    call: int
    depth: int
    # Whether the value came in with the call, rather than by an assignment.
    is_parameter: bool
    # The value, where it is a plain number. The operand then means nothing.
    constant: Node | None = None


@dataclass(frozen=True, eq=False)
class Operands:
    """How the author wrote the plain numbers in the operation that follows."""

    numbers: Mapping[float, Node]


def mark_of(equation: Any) -> Local | Operands | None:
    mark = equation.params.get("name") if equation.primitive.name == "name" else None
    return mark if isinstance(mark, Local | Operands) else None
