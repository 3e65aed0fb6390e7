"""The package's layers, its start-up cost, and its public surface."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import autounc as au

PACKAGE = Path(au.__file__).parent
LAYERS = ["_inputs", "_model", "_results", "_methods", "_symbolic", "_report", "_files", "_cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(name):
    """Errors, notation and the like lie below all folders."""
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_point_one_way_and_to_public_jax_only():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        own = layer(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for top, inner, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert top != "autounc" or layer(inner) <= own, f"{path} imports {inner}"
            assert top != "jax" or not inner.startswith("_"), f"{path} imports jax.{inner}"


def test_importing_loads_no_heavy_library():
    code = "import sys, autounc; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = {"sympy", "matplotlib", "pint", "optimistix", "scipy.stats", "dask", "rich", "openpyxl"}
    assert "autounc" in loaded.split()
    assert not heavy & set(loaded.split())


def signature(function):
    """Names, kinds and defaults. Annotations may change freely."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def members(cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for name in sorted({*dir(cls), *fields}):
        member = getattr(cls, name, None)
        if not name.startswith("_") and not hasattr(Exception, name):
            yield name + (signature(member) if callable(member) else "")


def public_surface():
    for name in au.__all__:
        thing = getattr(au, name)
        if inspect.ismodule(thing):
            yield from (f"{name}.{f}{signature(getattr(thing, f))}" for f in thing.__all__)
        elif not inspect.isclass(thing):
            yield name + signature(thing)
        else:
            bases = [base for base in thing.__mro__[1:] if base.__name__ in au.__all__]
            made_by_users = issubclass(thing, au.Inputs | au.Quantity)
            yield name + (signature(thing.__init__) if made_by_users else "")
            inherited = {member for base in bases for member in members(base)}
            yield from (f"{name}.{member}" for member in members(thing) if member not in inherited)


def test_public_names_and_signatures_are_as_promised():
    """Programs rely on every line of this file. Lines may be added, and keywords with defaults."""
    promised = (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    assert list(public_surface()) == promised
    assert {name for name in vars(au) if not name.startswith("_")} == set(au.__all__)
