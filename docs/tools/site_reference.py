"""A Sphinx extension that makes the API reference, and links each public name to it."""

import inspect
import operator
import re
import typing
from collections.abc import Iterator

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring
from type_words import in_words, returned_by

import autounc as au

# On a page in api/, a paragraph of nothing but names in backticks.
NAMES = re.compile(r"(?<=\n\n)`[\w.]+`(?:,\s`[\w.]+`)*(?=\n\n|\n\Z)")
PUBLIC = {*au.__all__, *(f"plot.{name}" for name in au.plot.__all__)} - {"plot"}
COMMON_KEYWORDS = re.compile(r"(Those that every distribution takes):\n(?: {5,}.*\n)+")


def directives(names: list[str]) -> Iterator[str]:
    yield ".. currentmodule:: autounc\n.. autosummary::\n   :signatures: none\n"
    yield from (f"   {name}" for name in names)
    for name in names:
        thing = operator.attrgetter(name)(au)
        if not inspect.isclass(thing):
            yield f"\n.. autofunction:: autounc::{name}"
        elif issubclass(thing, Exception):
            yield f"\n.. autoexception:: {name}"
        else:
            # What a public base class has is listed there, once.
            public = [base for base in thing.__mro__[1:] if base.__name__ in PUBLIC]
            bases = [above.__name__ for base in public for above in base.__mro__]
            yield f"\n.. autoclass:: {name}\n   :members:\n   :undoc-members:"
            yield f"   :inherited-members: {', '.join([*bases, 'Mapping', 'object'])}"


def expand_names(app: Sphinx, page: str, source: list[str]) -> None:
    def entries(paragraph: re.Match[str]) -> str:
        lines = directives(re.findall(r"[\w.]+", paragraph[0]))
        return "\n".join(["```{eval-rst}", *lines, "```"])

    if page.startswith("api/"):
        source[0] = NAMES.sub(entries, source[0])
    elif page == "api":
        topics = re.findall(r"\[(.*)\]\((api/\w+)\.md\)", source[0])
        menu = "".join(f"{title} <{topic}>\n" for title, topic in topics)
        source[0] = source[0].replace("\n## ", f"\n```{{toctree}}\n:hidden:\n\n{menu}```\n\n## ", 1)


def escaped(found: re.Match[str]) -> str:
    """Docstrings are written for `help`, where |y| is no substitution and −`a` is code."""
    if not found[0].startswith("`"):
        return "\\" + found[0]
    before, after = found.string[: found.start()][-1:], found.string[found.end() :][:1]
    return "\\ " * bool(before.strip()) + found[0] + "\\ " * after.isalnum()


def as_restructured_text(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    prose, prompt, examples = ("\n".join(lines) + "\n").partition(">>>")
    prose = re.sub(r"`+[^`]+`+|[|\\]", escaped, prose)
    prose = COMMON_KEYWORDS.sub(r"\1; see :doc:`/inputs`.\n", prose)
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        bases = [base.__name__ for base in thing.__mro__[1:] if base.__name__ in PUBLIC]
        if bases:
            prose += f"\nIt has all the members of `{bases[0]}`.\n\n"
    lines[:] = (prose + prompt + examples).split("\n")
    # Of a property, Napoleon would take all before the first colon for a type.
    if callable(thing):
        lines[:] = GoogleDocstring(lines, Config()).lines()


def type_of_member(name: str, member: object) -> str:
    if getter := getattr(member, "fget", None) or getattr(member, "func", None):
        return returned_by(getter)
    *_, owner, field = name.split(".")
    lazy = {"Conformity": au.Conformity}  # A report names it without importing it.
    return in_words(typing.get_type_hints(getattr(au, owner), localns=lazy).get(field))


def with_types(
    app: Sphinx, what: str, name: str, thing: typing.Any, options: object, lines: list[str]
) -> None:
    if what in ("property", "attribute"):
        if words := type_of_member(name, thing):
            lines[:1] = [f"({words}) {''.join(lines[:1])}", *[""] * (len(lines) < 2)]
        return
    if what == "exception":
        return
    parameters = inspect.signature(thing).parameters
    places, fields = [], []
    for place, line in enumerate(lines):
        if stated := re.match(r":param ([\\*]*(\w+)):", line):
            places.append(place)
            if words := in_words(parameters[stated[2]].annotation):
                fields.append(f":type {stated[1]}: {words}")
    if what != "class" and (words := returned_by(thing)):
        fields.append(f":rtype: {words}")
    if places:
        end = places[-1] + 1
        while end < len(lines) and lines[end].startswith(" "):
            end += 1
        lines[end:end] = fields
    elif fields:
        lines += ["", *fields, ""]


def without_constructor(
    app: Sphinx, what: str, name: str, thing: type, *_: object
) -> tuple[str, None] | None:
    """Users make inputs. Everything else is returned to them."""
    if what == "class" and "Args:" not in (thing.__doc__ or ""):
        return "", None
    return None


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        name = code.astext().removeprefix("au.").partition("(")[0]
        linked = nodes.reference | addnodes.pending_xref | nodes.title
        if name in PUBLIC and not isinstance(code.parent, linked):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"autounc.{name}")
            code.replace_self(link)
            link.append(code)


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand_names)
    app.connect("autodoc-process-docstring", as_restructured_text)
    app.connect("autodoc-process-docstring", with_types)
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("doctree-read", link_public_names)
