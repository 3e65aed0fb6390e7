"""What prints as a few lines of text, in a terminal and in a notebook."""

import html


class Printed:
    """A class whose `__repr__` is its whole report."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
