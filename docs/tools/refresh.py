"""Run the code on the manual's pages, and put its output and pictures into them.

python docs/tools/refresh.py docs/inputs.md README.md
"""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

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
        return EXAMPLE.sub(current, text)
    finally:
        plt.close("all")


def top_of(page: Image.Image) -> Image.Image:
    """A little over half of a typeset page, cut where no line is."""
    is_blank = (np.asarray(page) == 255).all(axis=(1, 2))
    cut = next(y for y in range(int(0.55 * page.height), 0, -1) if is_blank[y - 20 : y].all())
    return page.crop((0, 0, page.width, cut))


def keep_picture(name: str) -> None:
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
    few.save(DOCS / "images" / f"{name}.png", optimize=True)


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = with_current_output(page)
        page.write_text(text, encoding="utf-8")
        for name in PICTURE.findall(text):
            keep_picture(name)


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 130
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
