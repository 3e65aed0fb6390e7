"""LaTeX as MathML, which browsers set without a script or a network."""

import functools
import html
import re
import unicodedata
from xml.etree.ElementTree import Element

from autounc._text.characters import visible

# A symbol may be the user's own, so nothing is passed on that could link, load or run.
_TAGS = re.compile(
    "m(row|i|n|o|text|space|frac|sqrt|root|style|padded|phantom|sub|sup|subsup|under|over|underover"
    "|table|tr|td)"
)
_ATTRIBUTES = re.compile(
    "mathvariant|stretchy|fence|form|accent|width|[lr]space|(min|max)size|linethickness|"
    "displaystyle|scriptlevel|columnalign|movablelimits"
)
_FUNCTIONS = "exp|ln|log|sin|cos|tan|arc|max|min|operatorname"


@functools.lru_cache(maxsize=4096)
def mathml(latex: str, text: str, *, display: bool = False) -> str:
    """`text` stands in where the LaTeX cannot be converted, or only spells out code points."""
    from latex2mathml.converter import convert_to_element

    fallback = f"<i>{html.escape(visible(text))}</i>"
    if r"\langle\mathrm" in latex:
        return fallback
    try:
        root = convert_to_element(_prepared(latex))
    except Exception:  # Its parser has no common base for what it raises.
        return fallback
    style = ' displaystyle="true"' if display else ""
    return f"<math{style}>{''.join(map(_written, root))}</math>"


def _prepared(latex: str) -> str:
    """Words become text, since the converter would space them out letter by letter."""
    latex = re.sub(r"\\mathrm\{([A-Za-z0-9]+)\}", r"\\text{\1}", latex)
    # TeX puts a thin space before the name of a function, and MathML does not.
    latex = re.sub(rf"(?<=[\w)}}]) (?=\\(?:{_FUNCTIONS}))", r" \\, ", latex)
    latex = re.sub(r"(\\(?:cdot|quad|le|ge)) \\,", r"\1", latex)
    return latex.replace("{,}", r"\text{,}")


def _written(element: Element) -> str:
    tag = element.tag if _TAGS.fullmatch(element.tag) else "mrow"
    text = html.unescape(element.text or "")
    kept = {name: x for name, x in element.attrib.items() if _ATTRIBUTES.fullmatch(name)}
    if tag == "mo" and text in tuple("()[]|") and kept.get("fence") != "true":
        kept["stretchy"] = "false"
    if tag in ("mo", "mi") and text in ("/", "|", "∂") and "fence" not in kept:
        kept |= {"lspace": "0", "rspace": "0"}
    if tag == "mi" and len(text) == 1 and "GREEK CAPITAL" in unicodedata.name(text, ""):
        kept["mathvariant"] = "normal"
    attributes = "".join(f' {name}="{html.escape(x)}"' for name, x in kept.items())
    return f"<{tag}{attributes}>{html.escape(text)}{''.join(map(_written, element))}</{tag}>"
