"""The code in the README and the manual runs, and prints and draws what the pages show."""

import inspect
import operator
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from checks import close, within_noise
from matplotlib.figure import Figure
from published import reference, table

import autounc as au

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
TOPICS = sorted((DOCS / "api").glob("*.md"))
PUBLIC = {*au.__all__, *(f"plot.{name}" for name in au.plot.__all__)} - {"plot"}
REFRESH = runpy.run_path(str(DOCS / "tools" / "refresh.py"))
TYPES = runpy.run_path(str(DOCS / "tools" / "type_words.py"))


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in read(page)], ids=lambda page: page.name
)
def test_a_page_shows_what_its_code_prints_and_draws(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    current = REFRESH["with_current_output"](page)
    examples = (REFRESH["EXAMPLE"].findall(text) for text in (current, read(page)))
    for (_, printed), (_, shown) in zip(*examples, strict=True):
        assert printed.split() == shown.split(), f"Run docs/tools/refresh.py {page}"
    for name in REFRESH["PICTURE"].findall(current):
        stamp = REFRESH["stamp_for"](name, current)
        assert REFRESH["stamp_on"](name) == stamp, f"Run docs/tools/refresh.py {page}"


@pytest.mark.slow
def test_the_page_on_float32_prints_the_same_in_float32():
    examples = REFRESH["EXAMPLE"].findall(read(DOCS / "how-to-float32.md"))
    code, shown = map("".join, zip(*examples, strict=True))
    command = [sys.executable, "-X", "utf8", "-c", code]
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
    assert done.stdout == shown and "Warning" not in done.stderr, done.stderr


def test_a_stamp_follows_the_code_and_the_labels_but_not_the_fonts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def stamp(code="x = 1", label="u / K", size=10):
        figure = Figure(figsize=(1, 1))
        figure.subplots().set_xlabel(label, fontsize=size)
        REFRESH["save_with_labels"](figure, "plot.png")
        return REFRESH["stamp_for"]("plot", f"```python\n{code}\n```\n")

    assert stamp() == stamp(size=14)
    assert len({stamp(), stamp(code="x = 2"), stamp(label="u / mK")}) == 3


def test_the_gallery_shows_the_examples_as_they_are(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "tools")
    gallery = runpy.run_path(str(DOCS / "tools" / "gallery.py"))
    shown = REFRESH["PICTURE"].findall(read(DOCS / "gallery.md"))
    for name in (picture.removeprefix("example-") for picture in shown):
        stamp = gallery["stamp_for"](name)
        assert REFRESH["stamp_on"](f"example-{name}") == stamp, f"Run docs/tools/gallery.py {name}"


def test_links_lead_somewhere():
    for page in [*PAGES, *TOPICS]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", read(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_no_page_loads_anything_from_the_network():
    for page in [*PAGES, *TOPICS, DOCS / "static" / "manual.css"]:
        assert not re.search(r"(!\[[^]]*\]\(|src=|url\(|@import )\W*(https?:|//)", read(page))


def test_the_source_files_that_pages_name_exist():
    folders = ("autounc", "docs", "examples", "tests")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    for page in ("algorithms", "architecture", "contributing", "file-format", "validation"):
        for name in re.findall(r"([a-z_][\w/]*\.py)\b[^`]*`", read(DOCS / f"{page}.md")):
            assert any(file.endswith(f"/{name}") for file in files), f"{page} names {name}"


def test_the_menu_and_the_readme_list_every_page():
    pages = [page for page in PAGES[1:] if page.stem != "index"]
    assert [page.stem for page in pages if page.stem not in read(DOCS / "index.md").split()] == []
    assert [page.stem for page in pages if f"(docs/{page.name})" not in read(README)] == []


def test_every_picture_is_shown():
    shown = {name for page in PAGES for name in REFRESH["PICTURE"].findall(read(page))}
    assert shown == {path.stem for path in (DOCS / "images").iterdir()}


def test_the_reference_names_everything_public():
    lists = [read(topic).split("\n\n")[-1] for topic in TOPICS]
    assert sorted(re.findall(r"[\w.]+", " ".join(lists))) == sorted(PUBLIC)
    assert [t.name for t in TOPICS if f"(api/{t.name})" not in read(DOCS / "api.md")] == []


def test_the_reference_gives_types_in_words():
    width = inspect.signature(au.Normal).parameters["u"].annotation
    assert TYPES["in_words"](width) == "*number*, *array*, *text* or *None*"
    assert TYPES["returned_by"](au.linear) == "`FirstOrder`"
    assert TYPES["returned_by"](au.from_scipy) == "`Distribution`"
    assert TYPES["returned_by"](au.Result.u.fget) == "*per output*"


def test_no_type_in_the_reference_is_private():
    for name in PUBLIC:
        thing = operator.attrgetter(name)(au)
        members = inspect.getmembers(thing) if inspect.isclass(thing) else [(name, thing)]
        for key, member in members:
            # Users make only those classes whose docstrings give their arguments.
            if key[0] != "_" or (key == "__init__" and "Args:" in thing.__doc__):
                function = getattr(member, "fget", member)
                for annotation in getattr(function, "__annotations__", {}).values():
                    words = TYPES["in_words"](annotation)
                    assert not re.search(r"autounc|typing|\b_|\[", words), (name, key)


def test_the_page_on_the_file_format_names_every_stored_key():
    schema = "".join(map(read, (ROOT / "autounc" / "_storage" / "schema").glob("*.py")))
    schema = re.sub(r"\n_LAWS\b.*?\n}", "", schema, flags=re.S)
    keys = set(re.findall(r'"([\w ]+)": (?:\(?\s*_?[A-Z][A-Z_]|\([A-Z]|[a-z_]+\()', schema))
    assert {"identity", "monte carlo", "pair_regions"} <= keys
    assert sorted(key for key in keys if f"`{key}`" not in read(DOCS / "file-format.md")) == []


@pytest.mark.slow
def test_the_validation_table_is_current_and_agrees():
    rows = table.rows()
    for _, _, exact, our in rows:
        within_noise(our.value, exact, our.standard_error or 1e-7 * abs(exact))
        rounded = f"{exact:.{len(our.printed.partition('.')[2])}f}"
        assert (rounded != our.printed) == bool(our.note)
        assert float(our.printed) == close(exact, rel=0.08)
    assert table.markdown(rows) in read(DOCS / "validation.md")


def test_the_reference_figures_need_neither_autounc_nor_jax():
    script = f"runpy.run_path({reference.__file__!r}, run_name='__main__')"
    code = f"import runpy, sys; {script}; assert not {{'autounc', 'jax'}} & set(sys.modules)"
    command = [sys.executable, "-X", "utf8", "-c", code]
    printed = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    assert len(printed.splitlines()) == len(reference.figures())
