"""Sources as an instrument's display and data sheet state them."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from autounc._arguments import Numbers, Width
from autounc._errors import InputError
from autounc._inputs.distributions import Normal, Uniform
from autounc._inputs.distributions.distribution import DisplayKeywords, with_common_entries
from autounc._inputs.quantity import Exact, Quantity
from autounc._stated.labels import axes_of
from autounc._stated.parameters import whole_number
from autounc._units.widths import parse_width


def _share(name: str, width: Any, factor: float) -> Any:
    """A share of a width, which may be text or have labels."""
    magnitude, scale = parse_width(name, width)
    if scale:
        return f"{float(magnitude) * factor!r} {scale}"
    return (width if axes_of(width) else magnitude) * factor


@with_common_entries
def resolution(
    step: Width, *, full_scale: Width | None = None, **keywords: Unpack[DisplayKeywords]
) -> Uniform:
    """The rounding of a display whose last digit is worth `step` (JCGM 100 F.2.2.1).

    Like any scalar source, it is common to all elements of an array that it is added to. Give an
    array of steps for readings that round independently.

    Args:
        step: The worth of the last digit.
        full_scale: The range, for a step such as "0.01 % FS".
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.resolution(0.001).u:.3g}")
    0.000289
    """
    keywords.setdefault("label", "resolution")
    return Uniform(0.0, _share("step", step, 0.5), full_scale=full_scale, **keywords)


@with_common_entries
def quantization(full_scale: Width, bits: int, **keywords: Unpack[DisplayKeywords]) -> Uniform:
    """The rounding of a converter that divides the range `full_scale` into 2**bits steps.

    Args:
        full_scale: The whole range.
        bits: The converter's number of bits.
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.quantization(10.0, 12).half_width:.4g}")
    0.001221
    """
    keywords.setdefault("label", "quantization")
    half_step = 0.5 ** (whole_number("bits", bits, 1) + 1)
    return Uniform(0.0, _share("full_scale", full_scale, half_step), **keywords)


@with_common_entries
def design_stage(
    value: Numbers,
    *,
    resolution: Width | None = None,
    elements: Mapping[str, Width] | Iterable[Width] | Width = (),
    full_scale: Width | None = None,
    step: Width | None = None,
    **keywords: Unpack[DisplayKeywords],
) -> Quantity:
    """An instrument's reading before any test: half its resolution and its data-sheet elements.

    Each is taken as a 95 % figure (k = 2), so twice `.u` is the design-stage uncertainty. That
    serves for choosing instruments, not for a final statement.

    Args:
        value: The reading.
        resolution: The worth of the display's last digit.
        elements: The widths on the data sheet, by name or in a list.
        full_scale: The range, for elements such as "0.25 % FS".
        step: The worth of a digit in elements such as "3 digits". By default it is `resolution`.
        %(keywords)s

    >>> import autounc as au
    >>> force = au.design_stage(50, resolution=0.25, elements={"linearity": 0.2, "repeat": 0.3})
    >>> print(f"{2 * force.u:.2f}")
    0.38
    """
    if isinstance(elements, str) or not isinstance(elements, Iterable):
        elements = [elements]
    if not isinstance(elements, Mapping):
        elements = {f"element {number}": width for number, width in enumerate(elements, 1)}
    widths = [(label, _share(label, width, 0.5)) for label, width in elements.items()]
    if resolution is not None:
        widths.insert(0, ("resolution", _share("resolution", resolution, 0.25)))
    if not widths:
        raise InputError("design_stage needs resolution=, elements= or both.")
    spans = {"full_scale": full_scale, "step": resolution if step is None else step}
    names: Any = {key: keywords.get(key) for key in ("unit", "label", "symbol")}
    total: Quantity = Exact(value, **names)
    for label, u in widths:
        stated: Any = {**keywords, **spans, "label": label}
        if shared := keywords.get("shared"):
            stated["shared"] = f"{shared} {label}"
        total += Normal(0.0, u, **stated)
    return total
