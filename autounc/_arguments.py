"""The types of what users pass and get, so that a type checker can catch a wrong argument.

`help` spells out a plain alias, so the long ones are `TypeAliasType`s, which print as their names.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsFloat, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeAliasType


class SupportsArray(Protocol):
    """An array of NumPy, JAX, pandas or the like."""

    def __array__(self) -> np.ndarray: ...


class Executor(Protocol):
    """A `concurrent.futures` executor, or a Dask `Client`."""

    @property
    def submit(self) -> Callable[..., Any]: ...


_Reals: TypeAlias = SupportsFloat | SupportsArray | jax.Array
Numbers = TypeAliasType(
    "Numbers",
    _Reals | Sequence[_Reals] | Sequence[Sequence[_Reals]] | Sequence[Sequence[Sequence[_Reals]]],
)
"""A real number, or an array of them. Inside `jit` it may be traced."""

ComplexNumbers = TypeAliasType(
    "ComplexNumbers", Numbers | complex | Sequence[complex] | Sequence[Sequence[complex]]
)

Width = TypeAliasType("Width", Numbers | str)
"""A number in the input's unit, or text such as "0.1 %" or "3 mV"."""

Matrix = TypeAliasType("Matrix", NDArray[np.float64])
"""A read-only array. Inside `jit`, `vmap` or `grad`, a JAX tracer stands in for it."""

PerOutput: TypeAlias = Any
"""A figure for each output, in the structure that the model returns, which only it can know."""

Limits = TypeAliasType("Limits", ComplexNumbers | Mapping[Any, Any] | Sequence[Any])
"""One number for every output, or numbers in the structure that the model returns."""

OutputKey = TypeAliasType(
    "OutputKey", str | int | np.integer | slice | SupportsArray | Sequence[Any]
)
"""The name of an output, or an index into an array of them."""

Units: TypeAlias = str | Mapping[str, str | None]
"""One unit for all outputs, or a mapping from their names."""

FilePath: TypeAlias = str | os.PathLike[str]
Seed = TypeAliasType("Seed", int | np.integer | np.ndarray | jax.Array)
Progress: TypeAlias = bool | Callable[[int, int], object]

Kind: TypeAlias = Literal["random", "systematic"]
EvaluationType: TypeAlias = Literal["A", "B"]
IntervalKind: TypeAlias = Literal["symmetric", "shortest", "upper", "lower"]
RegionShape: TypeAlias = Literal["ellipsoid", "box"]
SamplerName: TypeAlias = Literal["random", "sobol", "lhs", "jax"]
DecisionRule: TypeAlias = Literal["simple", "guarded"]
NotationStyle: TypeAlias = Literal["plusminus", "concise"]
DecimalSign: TypeAlias = Literal[".", ","]
