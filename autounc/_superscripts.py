"""Exponents in Unicode, as in 10⁻³ and m²."""

PLAIN, RAISED = "+-0123456789", "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_UP, _DOWN = str.maketrans(PLAIN, RAISED), str.maketrans(RAISED, PLAIN)


def raised(text: str) -> str:
    return text.translate(_UP)


def lowered(text: str) -> str:
    return text.translate(_DOWN)
