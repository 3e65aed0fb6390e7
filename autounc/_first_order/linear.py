"""The law of propagation of uncertainty, with exact sensitivity coefficients."""

import dataclasses

from autounc._doubts import GatheredDoubts
from autounc._first_order.checks.diagnostics import checked, warn_of_infinite_slopes, with_secants
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._model.binding import Model
from autounc._model.program.program import Program
from autounc._results.flat import Method


def linear(
    model: Model, inputs: NamedInputs, *, truncate: bool = False, check: bool = True
) -> FirstOrder:
    """Propagate uncertainty to first order (JCGM 100 5.1 and 5.2; JCGM 102 6.2).

    The outputs' covariance is V = TᵀHT, where H is that of the inputs. The sensitivity coefficients
    T come from `jax.jacfwd`, or from reverse mode where that is cheaper or the only way.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        truncate: Whether the effective degrees of freedom are rounded down before they give a
            coverage factor.
        check: Whether to evaluate the model to either side of the estimates too, and warn of a zero
            slope, a kink or a derivative that misses the response.

    Raises:
        InputError: If the inputs do not fit the model's parameters.
        ModelError: If the model cannot be traced, or is not finite at the estimates.

    >>> import autounc as au
    >>> print(au.linear(lambda d, t: d / t, {"d": au.Normal(100, 2.5), "t": au.Uniform(10, 0.2)}))
    y = 10.00 ± 0.28
    """
    program = Program.of(model, as_joint(inputs))
    return FirstOrder(first_order(program, truncate=truncate, check=check))


def first_order(program: Program, *, truncate: bool = False, check: bool = True) -> FlatFirstOrder:
    with GatheredDoubts() as doubts:
        y, jacobian = program.jacobian()
        result = FlatFirstOrder(
            value=y,
            joint=program.joint,
            outputs=program.outputs,
            method=Method.NUMERICAL if program.trace.boxes else Method.FIRST_ORDER,
            jacobian=jacobian,
            truncate=truncate,
        ).with_u()
        if program.is_concrete and (check or program.trace.boxes):
            point = CheckedPoint.of(result)
            if rough := checked(program, point, check):
                jacobian = with_secants(program, point, rough)
                result = dataclasses.replace(result, jacobian=jacobian).with_u()
        warn_of_infinite_slopes(result)
    return result.warned((*program.doubts, *doubts))
