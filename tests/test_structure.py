"""The package's layers, its start-up cost, and its public surface."""

import ast
import collections
import dataclasses
import graphlib
import inspect
import pickle
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import autounc as au
from autounc._inputs.distributions.distribution import Keywords

PACKAGE = Path(au.__file__).parent
# A folder imports only from the rows above it. Folders in one row do not know each other.
ROWS = [
    ["_random", "_text"],
    ["_stated"],
    ["_units"],
    ["_joint"],
    ["_inputs", "_model"],
    ["_results", "_symbolic", "_tables"],
    ["_first_order", "_page"],
    ["_monte_carlo", "_statistics"],
    ["_budget"],
    ["_report"],
    ["_storage"],
    ["_cli"],
]
LAYERS = {folder: number for number, row in enumerate(ROWS) for folder in row}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imports(module):
    """Wherever they stand: in a function, or under TYPE_CHECKING, too."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def folder(name):
    return f"{name}.".split(".")[1]


def test_every_folder_has_a_row_and_says_where_to_start():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert [name for name, tree in MODULES.items() if not ast.get_docstring(tree)] == []


def test_imports_point_one_way_and_to_public_jax_only():
    for module in set(MODULES) - {"autounc", "autounc.__main__"}:
        own = folder(module)
        for name in imports(module):
            inner = folder(name)
            if name.startswith("autounc.") and inner in LAYERS and inner != own:
                assert LAYERS[inner] < LAYERS.get(own, -1), f"{module} imports {name}"
            assert not name.startswith("jax._"), f"{module} imports {name}"


def test_no_modules_import_each_other_in_a_circle():
    def homes(module):
        found = {name if name in MODULES else name.rpartition(".")[0] for name in imports(module)}
        return found.intersection(MODULES) - {module}

    order = graphlib.TopologicalSorter({module: homes(module) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)


def is_private(name):
    named_tuple = ("_replace", "_fields", "_asdict")
    return name.startswith("_") and not name.endswith("_") and name not in named_tuple


def is_own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


def test_no_folder_reads_the_private_state_of_another():
    declared, reads = collections.defaultdict(set), []
    # GTC has no public way to the influences behind a number.
    declared["_stated"] = {"_context", "_registered_leaf_nodes", "_u_components", "_d_components"}
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                for item in node.body:
                    targets = getattr(item, "targets", [getattr(item, "target", item)])
                    names = (getattr(x, "name", getattr(x, "id", "")) for x in targets)
                    declared[folder(module)].update(names)
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                if is_own(node) and isinstance(node.ctx, ast.Store):
                    declared[folder(module)].add(node.attr)
                elif not is_own(node) and ast.unparse(node) not in ("sys._getframe", "os._exit"):
                    reads.append((module, node.attr))
        assert not [n for n in imports(module) if n not in MODULES and is_private(n.split(".")[-1])]
    assert [(module, name) for module, name in reads if name not in declared[folder(module)]] == []
    assert len(reads) < 200


def test_a_class_name_has_one_meaning():
    names = collections.Counter(
        getattr(node, "name", None) or node.target.id
        for tree in MODULES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
        or (isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias")
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
def test_importing_loads_no_heavy_library():
    code = "import sys, autounc; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = {"sympy", "matplotlib", "pint", "optimistix", "scipy.stats", "dask", "rich", "openpyxl"}
    heavy |= {"odf", "xlrd", "pandas", "scipy"}
    heavy |= {"autounc._tables", "autounc._statistics", "autounc._storage"}
    assert "autounc" in loaded.split()
    assert not heavy & set(loaded.split())


def test_names_that_load_on_first_use_are_like_the_rest():
    assert set(au.__all__) <= set(dir(au))
    assert pickle.loads(pickle.dumps(au.fit)) is au.fit
    with pytest.raises(AttributeError, match="no attribute 'fits'"):
        _ = au.fits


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
            made_by_users = issubclass(thing, au.Inputs | au.Quantity | au.Decay)
            yield name + (signature(thing.__init__) if made_by_users else "")
            inherited = {member for base in bases for member in members(base)}
            yield from (f"{name}.{member}" for member in members(thing) if member not in inherited)


def test_public_names_and_signatures_are_as_promised():
    """Programs rely on every line of this file. Lines may be added, and keywords with defaults."""
    promised = (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    assert list(public_surface()) == promised
    assert {name for name in vars(au) if not name.startswith("_")} == set(au.__all__)


def public_callables():
    for name in au.__all__:
        thing = getattr(au, name)
        if inspect.ismodule(thing):
            yield from ((f"{name}.{f}", getattr(thing, f), None) for f in thing.__all__)
        elif not inspect.isclass(thing):
            yield name, thing, None
        elif not issubclass(thing, Exception):
            if issubclass(thing, au.Inputs | au.Quantity) and inspect.isfunction(thing.__init__):
                yield name, thing.__init__, thing.__doc__
            for member, function in inspect.getmembers(thing, callable):
                if member[0] != "_" and getattr(function, "__module__", "").startswith("autounc"):
                    yield f"{name}.{member}", function, None


def test_every_public_parameter_has_a_type_and_an_entry_in_its_docstring():
    untyped, unexplained = [], []
    for name, function, doc in public_callables():
        for p in inspect.signature(function).parameters.values():
            if p.name == "self":
                continue
            if p.annotation in (p.empty, typing.Any, "Any"):
                untyped.append(f"{name}({p.name})")
            if not re.search(rf"^ *\*{{0,2}}{p.name}: ", doc or inspect.getdoc(function), re.M):
                unexplained.append(f"{name}({p.name})")
    assert (untyped, unexplained) == ([], [])


def test_help_on_a_distribution_explains_the_common_keywords():
    for keyword in Keywords.__annotations__:
        for distribution in (au.Normal, au.Uniform, au.Poisson, au.MultivariateNormal):
            assert re.search(rf"^ +{keyword}: \w+", distribution.__doc__, re.M)


def test_help_on_a_distribution_shows_a_short_signature():
    classes = [x for x in map(vars(au).get, au.__all__) if inspect.isclass(x)]
    signatures = [str(inspect.signature(x)) for x in classes if issubclass(x, au.Quantity)]
    assert len(signatures) > 20 and max(map(len, signatures)) < 500
    assert str(inspect.signature(au.Normal)).startswith("(value: Numbers, u: ")


if __name__ == "__main__":
    print(*public_surface(), sep="\n")
