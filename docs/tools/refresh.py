"""Run the code on the manual's pages, and put its output and pictures into them.

python docs/tools/refresh.py docs/inputs.md README.md
"""

import contextlib
import hashlib
import io
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import autounc as au

DOCS = Path(__file__).resolve().parents[1]
# A block of Python, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
PICTURE = re.compile(r"!\[[^]]*\]\((?:docs/)?images/([\w-]+)\.png\)")
# A block of LaTeX whose first line names its file.
DOCUMENT = re.compile(r"^```latex\n(% ([\w-]+\.tex)\n.*?)^```", re.M | re.S)
# The last paragraph of an output of which only the start is shown.
MORE = "[...]\n"


def printed_by(code: str, page: Path, variables: dict[str, Any]) -> str:
    """What a user would see. That includes our own warnings, and any other is an error."""

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", 100))

    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("always", au.UncertaintyWarning)
        warnings.showwarning = show
        exec(compile(code, page.name, "exec"), variables)
    return output.getvalue()


def save_with_labels(figure: Figure, path: Any, save: Any = Figure.savefig, **options: Any) -> None:
    """Write NAME.labels too. Ticks are left out, since Matplotlib chooses those."""
    save(figure, path, **options)
    if not isinstance(path, str):  # A report draws its own plots in memory.
        return
    labels = []
    for ax in figure.axes:
        legend = ax.get_legend().get_texts() if ax.get_legend() else []
        labels += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()]
        labels += [text.get_text() for text in (*ax.texts, *legend)]
    Path(path).with_suffix(".labels").write_text("\n".join(labels), encoding="utf-8")


def digest(*texts: str) -> str:
    """Blind to how the lines are broken."""
    return hashlib.sha256("".join("".join(texts).split()).encode()).hexdigest()[:16]


def stamp_for(name: str, page: str) -> str:
    """Of the page's code, and of what the picture says now that the code has run in this folder.

    Pixels would differ with the fonts and with the version of Matplotlib.
    """
    code = [block for block, _ in EXAMPLE.findall(page) + DOCUMENT.findall(page)]
    typeset = Path(f"{name}.tex")
    content = (typeset if typeset.exists() else Path(f"{name}.labels")).read_text(encoding="utf-8")
    # A picture shows the top of a document. Further down are the versions of the software.
    content = content.partition(r"\end{tabular}")[0]
    parts = [Path(f"{part}.tex") for part in re.findall(r"\\input\{([\w-]+)\}", content)]
    return digest(*code, content, *(part.read_text(encoding="utf-8") for part in parts))


def stamp_on(name: str) -> str | None:
    with Image.open(DOCS / "images" / f"{name}.png") as picture:
        return picture.info.get("stamp")


def with_current_output(page: Path) -> str:
    """The page as it should be. Its blocks run as one program, in the current folder."""
    text, variables = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for source, name in DOCUMENT.findall(text):
        Path(name).write_text(source, encoding="utf-8")

    def current(example: re.Match[str]) -> str:
        code, shown = example[1], example[2] or ""
        printed = re.sub(r" +$", "", printed_by(code, page, variables), flags=re.M).strip("\n")
        if shown.endswith(MORE):
            printed = "\n\n".join([*printed.split("\n\n")[: shown.count("\n\n")], MORE.strip()])
        return f"```python\n{code}```\n" + (f"\n```text\n{printed}\n```\n" if printed else "")

    try:
        with mock.patch.object(Figure, "savefig", save_with_labels):
            return EXAMPLE.sub(current, text)
    finally:
        plt.close("all")


def top_of(page: Image.Image) -> Image.Image:
    """A little over half of a typeset page, cut where no line is."""
    is_blank = (np.asarray(page) == 255).all(axis=(1, 2))
    cut = next(y for y in range(int(0.55 * page.height), 0, -1) if is_blank[y - 20 : y].all())
    return page.crop((0, 0, page.width, cut))


def keep_picture(name: str, stamp: str) -> None:
    """Store NAME.png, or else the first page of NAME.pdf, or the top of NAME.tex typeset."""
    if Path(f"{name}.tex").exists():
        for _ in range(2):  # The second run finds the references.
            command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", name]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    if not Path(f"{name}.png").exists():
        command = ["pdftoppm", "-png", "-singlefile", "-r", "110", f"{name}.pdf", name]
        subprocess.run(command, check=True)
    picture = Image.open(f"{name}.png").convert("RGB")
    if Path(f"{name}.tex").exists():
        picture = top_of(picture)
    left, top, right, bottom = picture.point(lambda level: 255 - level).getbbox()
    framed = Image.new("RGB", (right - left + 20, bottom - top + 20), "white")
    framed.paste(picture.crop((left, top, right, bottom)), (10, 10))
    few = framed.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    notes = PngInfo()
    notes.add_text("stamp", stamp)
    few.save(DOCS / "images" / f"{name}.png", optimize=True, pnginfo=notes)


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = with_current_output(page)
        page.write_text(text, encoding="utf-8")
        for name in PICTURE.findall(text):
            keep_picture(name, stamp_for(name, text))


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 130
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
