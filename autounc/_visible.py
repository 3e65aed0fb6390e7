"""Users' text without the characters that would act rather than print."""

import unicodedata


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
