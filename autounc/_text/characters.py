"""Characters: Unicode exponents, removal of control characters, and plain substitutes."""

import re
import unicodedata
from typing import Any

PLAIN, RAISED = "+-0123456789", "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_UP, _DOWN = str.maketrans(PLAIN, RAISED), str.maketrans(RAISED, PLAIN)
_SPELLINGS = {
    "═": "=", "─": "-", "−": "-", "–": "-", "—": "-", "±": "+/-", "∓": "-/+", "×": "x", "·": "*",
    "⋅": "*", "√": "sqrt", "∞": "inf", "≤": "<=", "≥": ">=", "≈": "~", "∼": "~", "≠": "!=",
    "≪": "<<", "≫": ">>", "→": "->", "←": "<-", "↔": "<->", "∂": "d", "′": "'", "″": '"',
    "‘": "'", "’": "'", "“": '"', "”": '"', "…": "...", "•": "-", "⚠": "!", "°": "deg",
    "℃": "°C", "℉": "°F", "‰": "permille", "µ": "u", "μ": "µ", "Ω": "ohm", "\u2126": "ohm",
    "∆": "Delta", "ℏ": "hbar", "ß": "ss", "ᵀ": "^T",
}  # fmt: skip
_GAP = re.compile(r"( {2,})")


def raised(text: str) -> str:
    return text.translate(_UP)


def lowered(text: str) -> str:
    return text.translate(_DOWN)


def visible(text: str) -> str:
    """Text on one line, with a code point in the place of each control character."""
    if text.isprintable():
        return text
    return "".join(map(_visible, text))


def _visible(character: str) -> str:
    if character.isspace():
        return character if character in "\u00a0\u202f" else " "
    hidden = (
        unicodedata.category(character) in ("Cc", "Cf", "Cs") and character not in "\u200c\u200d"
    )
    return code_point(character) if hidden else character


def code_point(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def for_stream(text: str, stream: Any) -> str:
    """Text that the stream can encode. Columns stay aligned where their gaps leave room."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if _fits(text, encoding):
        return text
    return "\n".join(_line(line, encoding) for line in text.split("\n"))


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _line(line: str, encoding: str) -> str:
    pieces, excess = [], 0
    for piece in _GAP.split(line):
        if _GAP.fullmatch(piece):
            plain = " " * max(len(piece) - excess, 1)
        else:
            plain = re.sub(f"[{RAISED}]+|[^\\0-~]", lambda m: _spelt(m[0], encoding), piece)
        excess += len(plain) - len(piece)
        pieces.append(plain)
    return "".join(pieces)


def _spelt(text: str, encoding: str) -> str:
    if _fits(text, encoding):
        return text
    if text[0] in RAISED:
        return "^" + lowered(text)
    plain = _SPELLINGS.get(text) or unicodedata.normalize("NFKD", text)
    if plain != text:
        return "".join(x if x.isascii() else _spelt(x, encoding) for x in plain)
    if unicodedata.combining(text):
        return ""
    return greek_name(text) or "?"


def greek_name(character: str) -> str | None:
    """As LaTeX has it: beta for β, and Lambda for Λ."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", name):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return None
