"""HTML as a browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import cases
import pytest
from papers import orifice
from reports import awkward_texts

import autounc as au
from autounc._budget.options import COLUMNS

WIDTHS = [320, 375, 600, 768, 900, 1280]
# Each page is in a frame of each width, since a window cannot be made as narrow as a phone.
MEASURE = """<script>onload = () => {
const found = [...document.querySelectorAll("iframe")].flatMap(frame => {
  const page = frame.contentDocument;
  return [...page.querySelectorAll("table")].map(table => {
    const keys = [...table.querySelectorAll(".key")].map(cell => cell.getBoundingClientRect());
    const filled = [...table.querySelectorAll("td")].filter(cell => cell.textContent);
    return {
      width: +frame.width, keys: keys.length, right: Math.max(...keys.map(box => box.right)),
      scrolls: table.parentNode.scrollWidth > table.parentNode.clientWidth + 1,
      hidden: filled.filter(cell => !cell.offsetWidth).length,
      stacked: getComputedStyle(table).display == "block",
      type: Math.min(...filled.map(cell => parseFloat(getComputedStyle(cell).fontSize))),
    };
  });
});
document.body.textContent = JSON.stringify(found);
}</script>"""


@pytest.fixture
def chromium(tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None and "CI" not in os.environ:
        pytest.skip("needs Chromium")

    def run(source, *flags):
        (tmp_path / "page.html").write_text(source, encoding="utf-8")
        command = [
            *(program, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
            *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
            f"--user-data-dir={tmp_path / 'profile'}",
            *["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0),
            *(*flags, (tmp_path / "page.html").as_uri()),
        ]
        return subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()

    return run


@pytest.fixture(scope="module")
def flow():
    return au.budget(au.linear(*orifice()), formula=au.formula(*orifice()), units="kg/s")


@pytest.mark.slow
def test_contributions_and_shares_are_in_view_on_any_screen(chromium, flow):
    others = [au.budget(au.linear(*case())) for case in (cases.cadmium_standard, awkward_texts)]
    pages = [x.to_html(document=True) for x in (flow, *others)]
    pages.append(flow.to_html(document=True, columns=COLUMNS))
    frames = "".join(
        f'<iframe width="{width}" height="600" srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in WIDTHS
    )
    shown = chromium(f'<meta charset="utf-8">{MEASURE}<body>{frames}</body>', "--dump-dom")
    tables = json.loads(re.search("<body>(.*)</body>", shown, re.DOTALL)[1])
    assert len(tables) == len(pages) * len(WIDTHS)
    for table in tables:
        assert table["keys"] and table["right"] <= table["width"] and not table["scrolls"], table
        assert table["type"] >= 11 and not table["hidden"], table
    assert tables[1]["stacked"] and not tables[len(WIDTHS) - 1]["stacked"]


def test_print_loses_no_column(chromium, flow, pdflatex, tmp_path):
    both = flow.to_html(document=True).replace("</body>", flow.to_html(columns=COLUMNS) + "</body>")
    chromium(both, f"--print-to-pdf={tmp_path / 'printed.pdf'}", "--no-pdf-header-footer")
    command = ["pdftotext", "-layout", tmp_path / "printed.pdf", "-"]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    assert len(re.findall(r"0\.00081 +60\.3", text)) == 2
    assert re.search(r"0\.6048.*0\.00081 +60\.3", text)
