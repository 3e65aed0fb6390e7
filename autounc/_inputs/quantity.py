"""What is known of one input: an estimate plus a sum of sources."""

import dataclasses
import itertools
import sys
import traceback
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self, TypeAlias

import jax
import numpy as np
from typing_extensions import TypeAliasType

from autounc._arguments import ComplexNumbers
from autounc._arrays import Array, frozen, is_traced, namespace
from autounc._doubts import Doubt, DoubtKind
from autounc._errors import InputError
from autounc._joint.assembly.descriptions import Description, assemble, stacked, summed
from autounc._joint.assembly.rearranging import rearranged
from autounc._joint.gaps import gaps_in, marked, numbers_with_gaps
from autounc._joint.joint import Joint, from_flat, with_doubts
from autounc._joint.propagation.pointwise import entry_components, entry_u
from autounc._joint.sources import Source, Statement
from autounc._stated.labels import Axes, axes_of, matched, unit_attribute
from autounc._stated.parameters import text
from autounc._text.format_spec import formatted_array
from autounc._units.widths import Basis, terms_of, without_pint

# A correction may change a relative width by this share, the 5 % by which u may be rounded.
_SHARE_MATTERS = 0.05


class Quantity:
    """An estimate plus a sum of sources. Every distribution is one, and so is any sum of them.

    >>> import autounc as au
    >>> voltage = 10.0 + au.Uniform(0, "0.1 %") + au.resolution(0.01)
    >>> print(f"{voltage.value} {voltage.u:.5f}")
    10.0 0.00645
    """

    _known: Description
    # These make NumPy and pandas leave `array + quantity` to `__radd__`.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init_subclass__(cls) -> None:
        _register(cls)

    @classmethod
    def _of(cls, known: Description) -> Self:
        quantity = object.__new__(cls)
        quantity._known = known
        return quantity

    @property
    def value(self) -> Array:
        """The estimate, which is always the expectation."""
        return frozen(self._known.value)

    @property
    def u(self) -> Array:
        """The standard uncertainty; u(real) + i·u(imag) for a complex quantity."""
        return self._shaped(entry_u(self._alone(), 0))

    @property
    def dof(self) -> Array:
        """The effective degrees of freedom."""
        return self._shaped(entry_components(self._alone(), 0).dof.reshape(-1))

    @property
    def unit(self) -> str | None:
        """The unit as it was given, or None."""
        return self._known.unit

    @property
    def symbol(self) -> str | None:
        """The LaTeX that was given for it, or None."""
        return self._known.symbol

    @property
    def label(self) -> str | None:
        """The label of the whole quantity, or else that of its only source."""
        known = self._known
        if known.label is None and len(known.sources) == 1:
            source = known.sources[0]
            return source.label if isinstance(source, Statement) else source.effect.label
        return known.label

    def _alone(self) -> Joint:
        return assemble({"x": self._known}, named=False)

    def _shaped(self, flat: Array) -> Array:
        value = self._known.value
        shaped, gaps = from_flat(flat, value.shape, value.dtype.kind == "c"), gaps_in(value)
        return frozen(namespace(shaped).where(gaps, np.nan, shaped) if gaps.any() else shaped)

    def __add__(self, other: "InputLike") -> "Quantity":
        return _added(self, other)

    def __radd__(self, other: "InputLike") -> "Quantity":
        # xarray has no way to leave a sum to us: it passes its bare data, and fails on the answer.
        callers = (frame for frame, _ in itertools.islice(traceback.walk_stack(sys._getframe()), 4))
        if any(frame.f_globals.get("__package__") == "xarray.core" for frame in callers):
            raise InputError("A DataArray must stand on the right of +: Normal(0, u) + array.")
        return _added(other, self)

    def __sub__(self, other: ComplexNumbers) -> "Quantity":
        if isinstance(other, Quantity):
            self._refuse_arithmetic()
        known = _exact("A subtracted value", other)
        return self + Exact._of(dataclasses.replace(known, value=-known.value))

    def _refuse_arithmetic(self, *_: Any) -> NoReturn:
        raise InputError(
            "Sources can only be added. Make this quantity an input, and do the arithmetic in "
            "the model."
        )

    __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse_arithmetic
    __pow__ = __neg__ = _refuse_arithmetic

    def __format__(self, spec: str) -> str:
        return formatted_array(self.value, self.u, spec) if spec else str(self)

    def __repr__(self) -> str:
        try:
            spread = f", u={_brief(self.u)}"
        except InputError:
            spread = ""  # A width in text, which needs the unit or estimate of the whole input.
        unit = f", unit={self.unit!r}" if self.unit else ""
        return f"{type(self).__name__}(value={_brief(self.value)}{spread}{unit})"


InputLike = TypeAliasType("InputLike", Quantity | ComplexNumbers | Sequence[Quantity | complex])
"""What is known of one input. Plain numbers are exact, and a list of scalars is a vector."""

# A dict of unlike inputs has no narrower type than object, unless its owner declares one.
NamedInputs: TypeAlias = Mapping[str, object]
"""A dict or `Inputs`, with an `InputLike` for each parameter of a model."""


def _brief(array: Array) -> str:
    if is_traced(array):
        return "<traced>"
    return np.array2string(array, threshold=6, separator=", ") if array.ndim else f"{array:.10g}"


def _register(cls: type[Quantity]) -> None:
    jax.tree_util.register_pytree_node(
        cls, lambda quantity: ((quantity._known,), None), lambda _, known: cls._of(*known)
    )


_register(Quantity)


class Exact(Quantity):
    """A value with no uncertainty. A plain number will do, unless it needs a unit or a label.

    Args:
        value: A number or an array.
        unit: Its unit.
        label: Plain text that describes it in a budget.
        symbol: LaTeX for it.

    >>> import autounc as au
    >>> au.Exact(9.80665, unit="m/s^2")
    Exact(value=9.80665, u=0, unit='m/s^2')
    """

    def __init__(
        self,
        value: ComplexNumbers,
        *,
        unit: str | None = None,
        label: str | None = None,
        symbol: str | None = None,
    ) -> None:
        names = {"unit": text("unit", unit), "label": text("label", label)}
        self._known = _exact("value", value, symbol=text("symbol", symbol), **names)


def _exact(name: str, given: Any, unit: str | None = None, **names: Any) -> Description:
    given, unit = without_pint({"value": given, "unit": unit})[0].values()
    value = numbers_with_gaps(name, given)
    kind = "f" if is_traced(value) or gaps_in(value).any() else np.asarray(given).dtype.kind
    plain_type = {"i": "int", "u": "int", "b": "bool"}.get(kind)
    names |= {"axes": axes_of(given), "unit_attribute": unit_attribute(given)}
    return Description(value, (), plain_type, unit, **names)


def as_quantity(name: str, given: Any) -> Quantity:
    if isinstance(given, Quantity):
        return given
    if isinstance(given, list | tuple) and any(isinstance(item, Quantity) for item in given):
        return Quantity._of(stacked([as_quantity(name, item)._known for item in given]))
    return Exact._of(_exact(name, given))


def as_own_class(known: Description) -> Quantity:
    """A quantity that is a distribution, with `pdf` and the rest, if it has one plain source."""
    if not known.sources:
        return Exact._of(known)
    source = known.sources[0]
    if len(known.sources) == 1 and isinstance(source, Source) and known.value.dtype.kind == "f":
        distribution = source.cause.law.distribution
        if not source.effect.carried and issubclass(distribution, Quantity):
            return distribution._of(known)
    return Quantity._of(known)


def description_of(quantity: Quantity) -> Description:
    return quantity._known


def axes_of_input(given: object) -> Axes:
    return given._known.axes if isinstance(given, Quantity) else axes_of(given)


def aligned(named: Mapping[str, Any], broadcast: bool = True) -> tuple[dict[str, Any], list[Axes]]:
    """Labelled arrays, and inputs made from them, in one order of labels; and their axes.

    The axes are lined up by name too, if they `broadcast` or all arrays have equally many.
    """
    moved, axes = dict(named), {name: axes_of_input(given) for name, given in named.items()}
    broadcast = broadcast or len({len(x) for x in axes.values() if x}) == 1
    for name, move in matched(axes, broadcast=broadcast).items():
        given, axes[name] = named[name], move.axes
        if isinstance(given, Quantity):
            moved[name] = given._of(rearranged(name, given._known, move))
        else:
            moved[name] = move.applied(np.asarray(marked(given)))
    return moved, list(axes.values())


def _added(first: Any, second: Any) -> Quantity:
    terms = {"one term": first, "the other": second}
    lined_up, _ = aligned({x: as_quantity("An added value", term) for x, term in terms.items()})
    parts = list(map(description_of, lined_up.values()))
    total = summed(*parts)
    return Quantity._of(with_doubts(total, filter(None, (_moved_share(x, total) for x in parts))))


def _moved_share(part: Description, total: Description) -> Doubt | None:
    """A doubt if a term's width is a share of an estimate of its own, which the sum changes."""
    scales = (x for source in part.sources if isinstance(source, Statement) for x in source.scales)
    shares = [term for scale in scales for term in terms_of(scale) if term.basis is Basis.READING]
    if not shares or is_traced(total.value):
        return None
    own, whole = abs(part.value), abs(total.value)
    if not ((own > 0) & (abs(whole - own) > _SHARE_MATTERS * own)).any():
        return None
    text = (
        f"A width in {shares[0].text!r} on {_brief(part.value)} is taken as a share of the whole "
        f"sum, {_brief(total.value)}. To keep it a share of its own term, make the terms two "
        "inputs and add them in the model. If the sum is meant, add the numbers first."
    )
    return Doubt(text, DoubtKind.UNITS)
