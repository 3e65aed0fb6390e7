"""Single inputs that have several correlated parts."""

import dataclasses
from typing import Any, Unpack

from autounc._arguments import Numbers, Width
from autounc._arrays import namespace
from autounc._doubts import distinct
from autounc._errors import InputError
from autounc._inputs.distributions import Normal
from autounc._inputs.distributions.distribution import Keywords, with_common_entries
from autounc._inputs.named import described, described_joint
from autounc._inputs.quantity import InputLike, Quantity, broadcast, description_of
from autounc._joint.assembly.descriptions import Description, common_unit, describe
from autounc._joint.correlation.along_axes import Decay
from autounc._joint.correlation.statements import as_one_sample, correlated, split_covariance
from autounc._stated.labels import axes_of, common_axes, matrix_in_order_of
from autounc._stated.parameters import common_shape, finite, text


@with_common_entries
class MultivariateNormal(Quantity):
    """An array input with a full covariance matrix. A finite `dof` makes it one ensemble.

    Args:
        values: The estimates.
        covariance: A row and a column for each of them.
        %(keywords)s

    >>> import autounc as au
    >>> print(au.MultivariateNormal([1.0, 2.0], [[0.04, 0.01], [0.01, 0.09]]).u)
    [0.2 0.3]
    """

    def __init__(self, values: Numbers, covariance: Numbers, **keywords: Unpack[Keywords]) -> None:
        if keywords.get("shared"):
            raise InputError(
                "shared= would replace the covariance matrix. Add a shared source instead: "
                '+ Normal(0, u, shared="name").'
            )
        if isinstance(covariance, Decay) or keywords.get("correlation") is not None:
            raise InputError("A correlation goes with u: Normal(values, u, correlation=...).")
        estimates, axes = finite("values", values), axes_of(values)
        matrix = matrix_in_order_of(axes, "values", covariance)
        u, correlation = split_covariance(estimates.size, matrix)
        alone = described_joint({"x": Normal(estimates, u.reshape(estimates.shape), **keywords)})
        self._known = dataclasses.replace(describe(as_one_sample(alone, correlation), 0), axes=axes)


class Complex(Quantity):
    """A complex input from its real and imaginary parts, whose correlation is `r`.

    Args:
        real: What is known of the real part; or with `u`, the complex estimate.
        imag: The same for the imaginary part.
        u: The standard uncertainty of each part, in place of `imag`. Text such as "1 %" is a
            share of the modulus.
        r: Their correlation coefficient.
        unit: Its unit.
        label: Plain text that describes it in a budget.
        symbol: LaTeX for it.

    >>> import autounc as au
    >>> print(au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.3), r=0.5).u)
    (0.1+0.3j)
    >>> print(au.Complex(1 + 2j, u=0.1).u)
    (0.1+0.1j)
    """

    def __init__(
        self,
        real: InputLike,
        imag: InputLike | None = None,
        *,
        u: Width | None = None,
        r: Numbers = 0,
        unit: str | None = None,
        label: str | None = None,
        symbol: str | None = None,
    ) -> None:
        if (imag is None) == (u is None):
            raise InputError(
                "Write either Complex(z, u=...), or Complex(real, imag) of two inputs."
            )
        if u is not None:
            real, imag = _parts_of(real, u, unit)
        parts, axes = broadcast({"real": real, "imag": imag})
        given = {name: described(name, part) for name, part in parts.items()}
        if any(part.value.dtype.kind == "c" for part in given.values()):
            raise InputError(
                "The two parts of Complex(real, imag) must themselves be real. For a "
                "complex estimate, write Complex(z, u=...)."
            )
        shape = common_shape(**{name: part.value for name, part in given.items()})
        unit = common_unit([Description(None, (), unit=text("unit", unit)), *given.values()])
        both = described_joint(
            {name: Quantity._of(dataclasses.replace(p, unit=unit)) for name, p in given.items()}
        )
        if not (isinstance(r, int | float) and r == 0):
            both = correlated(both, {("real", "imag"): r})
        first, second = describe(both, 0), describe(both, 1)
        imaginary = [
            dataclasses.replace(source, effect=dataclasses.replace(source.effect, imaginary=True))
            for source in (stated.resolved(second.value, unit) for stated in second.sources)
        ]
        self._known = Description(
            namespace(first.value, second.value).asarray(first.value + 1j * second.value),
            (*first.sources, *imaginary),
            unit=unit,
            label=text("label", label),
            symbol=text("symbol", symbol),
            # The parts' own doubts come first, since those of `both` name the parts as inputs.
            warnings=distinct(*(part.warnings for part in given.values()), both.warnings),
            axes=common_axes(axes, shape),
        )


def _parts_of(z: Any, u: Width, unit: str | None) -> list[Quantity]:
    if described("z", z).sources:
        raise InputError("With u=, Complex takes a plain estimate. Or write Complex(real, imag).")
    z = finite("z", z, complex_too=True) if isinstance(z, list | tuple) else z
    # This reads a width in text, and lines it up with any labels.
    of_modulus = describe(described_joint({"z": Normal(abs(z), u, unit=unit)}), 0)
    blank = Quantity._of(dataclasses.replace(of_modulus, value=of_modulus.value * 0))
    known = description_of(blank + z)
    return [
        Quantity._of(dataclasses.replace(known, value=x))
        for x in (known.value.real, known.value.imag)
    ]
