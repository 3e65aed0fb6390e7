"""A Sphinx extension that lets the pages be plain Markdown, as a repository shows it."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def open_with_the_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        readme = app.srcdir.parent / "README.md"
        app.env.note_dependency(readme)
        from_docs = re.sub(r"\]\((?!#|\w+://)", "](../", readme.read_text(encoding="utf-8"))
        source[0] = from_docs.replace("](../docs/", "](") + "\n" + source[0]
    source[0] = source[0].replace("](../README.md", "](index.md")


def show_the_examples(app: Sphinx, page: str, source: list[str]) -> None:
    """In the gallery, a link to a program on a line of its own unfolds to the program."""

    def unfolding(link: re.Match[str]) -> str:
        name = Path(link[1]).relative_to("..").as_posix()
        program = f"```{{literalinclude}} {link[1]}\n```"
        return f"<details><summary><code>{name}</code></summary>\n\n{program}\n\n</details>"

    if page == "gallery":
        source[0] = re.sub(r"^\[.*\]\((\.\./examples/.*\.py)\)$", unfolding, source[0], flags=re.M)


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers set MathML themselves, so there is no script or font to fetch."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", open_with_the_readme)
    app.connect("source-read", show_the_examples)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
