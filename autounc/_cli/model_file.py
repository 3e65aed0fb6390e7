"""A user's model, in Python or as a budget sheet, and the tables that supply its inputs."""

import os
import re
import sys
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import autounc
from autounc._doubts import warn
from autounc._errors import InputError, ModelError, suggest
from autounc._inputs.inputs import Inputs, as_joint
from autounc._model.binding import users_line
from autounc._tables.decoding import read_bytes
from autounc._units.si import same_unit


class ModelFile(NamedTuple):
    model: Callable[..., Any]
    inputs: Any
    units: Any
    is_sheet: bool = False
    k: float | None = None
    along: Any = None


_SHEETS = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")


def is_sheet(path: str) -> bool:
    """The extension tells, or else that the file is no Python with a `model` in it."""
    suffix = Path(path).suffix.lower()
    if suffix in (".py", *_SHEETS) or not os.path.isfile(path):
        return suffix in _SHEETS
    return not re.search(rb"(?m)^(def model\b|model *=|import |from \S+ import )", read_bytes(path))


def from_sheet(path: str, options: Mapping[str, Any]) -> ModelFile:
    """The linear model and the inputs of a budget sheet."""
    linear = autounc.read_model(path, **options)

    def model(**inputs: Any) -> dict[str, Any]:
        return {linear.name: linear(**inputs)}

    return ModelFile(
        model=model, inputs=linear.inputs, units=linear.unit, is_sheet=True, k=linear.k
    )


def from_python(path: str) -> ModelFile:
    """Run a Python file as `python FILE` would, but not as `__main__`."""
    source = read_bytes(path, cure="It should be a Python file that defines `model`.")
    module = types.ModuleType("autounc_model")
    module.__file__ = os.path.abspath(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, os.path.dirname(module.__file__))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        line = f":\n    {error.text.strip()}" if error.text else ""
        where = f"{error.filename or path}, line {error.lineno or 1}"
        raise ModelError(f"{path} is not valid Python: {error.msg}\n  {where}{line}") from None
    except (InputError, ModelError) as error:
        raise InputError(f"{error}{users_line(error)}") from None
    except (Exception, SystemExit) as error:
        reason = f"{type(error).__name__}: {error}"
        raise ModelError(f"{path} raised {reason}{users_line(error)}") from None
    if not callable(getattr(module, "model", None)):
        own = [
            n for n, x in vars(module).items() if getattr(x, "__module__", "") == module.__name__
        ]
        hint = f" {suggest('model', own)} Add a line such as `model = {own[0]}`." if own else ""
        raise InputError(f"{path} must define a function named `model`.{hint}")
    inputs, units, along = (getattr(module, name, None) for name in ("inputs", "units", "along"))
    # A file may have a function or a number of that name for its own use.
    return ModelFile(module.model, inputs, units, along=along if isinstance(along, dict) else None)


def gathered_inputs(
    job: ModelFile,
    sheet: str | None,
    readings: str | None,
    options: Mapping[str, Mapping[str, Any]],
) -> Inputs:
    """The model file's inputs, with those from a budget sheet and from readings in their place."""
    own = job.inputs
    stated = {} if sheet is None else dict(_stated_inputs(sheet, options["inputs"]))
    if readings is not None:
        for name, observed in autounc.read_observations(
            readings, **options["observations"]
        ).items():
            if job.is_sheet and name in own and name not in stated:
                stated[name] = own[name]
            stated[name] = _combined(name, observed, stated[name]) if name in stated else observed
    if own is None and not stated:
        raise InputError(
            "There are no inputs. Define `inputs` in the model file, or give --inputs or "
            "--observations."
        )
    merged = dict(Inputs({} if own is None else own))
    replaced = [name for name in stated if name in merged]
    for name in replaced:
        old, new = merged[name].unit, stated[name].unit
        if old and new and not same_unit(old, new):
            raise InputError(
                f"The model file has {name!r} in {old!r}, but the table has it in {new!r}, and "
                f"nothing is converted unasked. Give the table in {old!r}, or change the model."
            )
    _warn_of_lost_correlation(Inputs(merged), replaced)
    return Inputs(own) if not stated else Inputs(merged | stated)


def _stated_inputs(path: str, options: Mapping[str, Any]) -> Inputs:
    if Path(path).suffix.lower() != ".json":
        return autounc.read_inputs(path, **options)
    saved = autounc.load(path)
    saved = getattr(saved, "linear", getattr(saved, "parameters", saved))
    if not isinstance(saved, Inputs) and not hasattr(saved, "as_inputs"):
        raise InputError(f"{path} holds a {type(saved).__name__}, which gives no inputs.")
    return saved if isinstance(saved, Inputs) else saved.as_inputs()


def _combined(name: str, observed: Any, stated: Any) -> Any:
    """Readings give the estimate, and the sheet adds the Type B sources."""
    if np.any(stated.value):
        raise InputError(
            f"Both the readings and the budget sheet give a value for {name!r}. Set the sheet's "
            "value to 0 to add its sources to the readings, or remove the name from one file."
        )
    return observed + stated


def _warn_of_lost_correlation(own: Inputs, replaced: list[str]) -> None:
    joint = as_joint(own)
    for block in joint.blocks:
        names = {joint.entries[t.entry].name for c in block.causes for t in joint.terms_by_cause[c]}
        if names & set(replaced) and names - set(replaced):
            warn(
                f"The model file correlates {sorted(names)}, but a table replaces only some of "
                "them, so those are now taken as independent of the rest."
            )
