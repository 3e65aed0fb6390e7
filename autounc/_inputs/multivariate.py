"""Single inputs that have several correlated parts."""

import dataclasses
from typing import Unpack

from autounc._arguments import Numbers
from autounc._arrays import namespace
from autounc._doubts import distinct
from autounc._errors import InputError
from autounc._inputs.distributions import Normal
from autounc._inputs.distributions.distribution import Keywords, with_common_entries
from autounc._inputs.named import described, described_joint
from autounc._inputs.quantity import InputLike, Quantity, broadcast
from autounc._joint.assembly.descriptions import Description, common_unit, describe
from autounc._joint.correlation.statements import as_one_sample, correlated, split_covariance
from autounc._stated.labels import axes_of, common_axes, in_order_of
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
        estimates, axes = finite("values", values), axes_of(values)
        u, correlation = split_covariance(estimates.size, in_order_of(axes, "values", covariance))
        alone = described_joint({"x": Normal(estimates, u.reshape(estimates.shape), **keywords)})
        self._known = dataclasses.replace(describe(as_one_sample(alone, correlation), 0), axes=axes)


class Complex(Quantity):
    """A complex input from its real and imaginary parts, whose correlation is `r`.

    Args:
        real: What is known of the real part.
        imag: The same for the imaginary part.
        r: Their correlation coefficient.
        unit: Its unit.
        label: Plain text that describes it in a budget.
        symbol: LaTeX for it.

    >>> import autounc as au
    >>> print(au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.3), r=0.5).u)
    (0.1+0.3j)
    """

    def __init__(
        self,
        real: InputLike,
        imag: InputLike,
        *,
        r: Numbers = 0,
        unit: str | None = None,
        label: str | None = None,
        symbol: str | None = None,
    ) -> None:
        parts, axes = broadcast({"real": real, "imag": imag})
        given = {name: described(name, part) for name, part in parts.items()}
        if any(part.value.dtype.kind == "c" for part in given.values()):
            raise InputError("The two parts of Complex(real, imag) must themselves be real.")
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
