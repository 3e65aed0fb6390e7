"""The code in the README and the manual runs, and prints what the pages show."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from checks import within_noise
from published import table

import autounc as au

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of Python, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_on_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "page"}
    for code, shown in EXAMPLE.findall(page.read_text()):
        exec(compile(code, page.name, "exec"), variables)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    plt.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in au.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_the_validation_table_is_current_and_agrees():
    rows = list(table.rows())
    for _, _, reference, ours, error in rows:
        within_noise(ours, reference, error or 2e-7 * abs(reference))
    assert table.markdown(rows) in (ROOT / "docs" / "validation.md").read_text()
