"""PDF, by way of an installed TeX."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from autounc._errors import InputError
from autounc._page import latex
from autounc._page.blocks import Block, PageOptions

_HOW_TO_GET_TEX = (
    "Install TeX Live, MacTeX or MiKTeX (on Debian and Ubuntu: apt install texlive-latex-extra "
    "texlive-science lmodern), or write .html or .tex, which need no TeX."
)
_SECONDS = 300


def render(blocks: Sequence[Block], options: PageOptions) -> bytes:
    program = shutil.which("pdflatex")
    if program is None:
        raise InputError(f"A PDF needs pdflatex, which is not on the PATH. {_HOW_TO_GET_TEX}")
    pictures = {file: draw("pdf") for file, draw in latex.picture_files(blocks, "picture").items()}
    source = latex.render(blocks, options, stem="picture").encode(errors="replace")
    try:
        with tempfile.TemporaryDirectory(prefix="autounc-") as name:
            folder = Path(name)
            for file, content in (pictures | {"report.tex": source}).items():
                (folder / file).write_bytes(content)
            _run(program, folder)
            return (folder / "report.pdf").read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot typeset the PDF in the temporary folder: {error.strerror or error}. Make room "
            "there, or set TMPDIR to another folder."
        ) from None


def _run(program: str, folder: Path) -> None:
    flags = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    try:
        done = subprocess.run(
            [program, *flags, "report.tex"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(
            f"pdflatex did not finish: {error}. Write .tex or .html instead."
        ) from None
    log = done.stdout.decode(errors="replace")
    if done.returncode:
        # TeX reports a full disk in many ways, or not at all. This raises the system's own error.
        (folder / "probe").write_bytes(bytes(2**20))
        raise InputError(_explained(log + done.stderr.decode(errors="replace")))


def _explained(log: str) -> str:
    lines = log.strip().splitlines()
    start = next((n for n, line in enumerate(lines) if line.startswith("!")), len(lines) - 3)
    reason = " ".join(line.strip() for line in lines[start : start + 3]).strip()
    cure = "Check each symbol=, which is LaTeX for maths mode; write .tex to see the source."
    return f"pdflatex failed: {reason} {_HOW_TO_GET_TEX if 'not found' in reason else cure}"
