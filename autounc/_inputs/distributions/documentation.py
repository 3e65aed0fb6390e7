"""The docstring entries that many distributions have in common, so that `help` shows them."""

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_ENTRIES = {
    "estimate": """
value: The estimate: a number, or an array of independent elements.
""",
    "half_width": """
half_width: The distance from the estimate to either limit. Give this or one other width.
""",
    "widths": """
u: The standard uncertainty. Like any width, it may be text such as "0.1 %", "3 mV" or
    "0.1 % of reading + 3 digits".
expanded: An expanded uncertainty, as on a certificate, with `k` or `p`.
k: The coverage factor of `expanded`.
limit: A distance that holds the deviation with the probability `p`.
p: The coverage probability of `limit` or `expanded`.
sides: 2 for a limit on both sides, or 1 for a single limit.
""",
    "keywords": """
**keywords: Those that every distribution takes:
    dof: The degrees of freedom of u. They widen the coverage factor, and not the draws.
    reliability: The relative uncertainty of u, as 0.25 or "25 %", in place of `dof`.
    unit: The input's unit, for reports and for converting widths that are text.
    full_scale: The range, for a width such as "0.05 % FS".
    step: The worth of the last digit, for a width such as "3 digits".
    label: Plain text that names the source in a budget.
    symbol: LaTeX for the input.
    kind: Either "random" or "systematic", the default.
    evaluation: Either "A", from statistics, or "B", the default.
    shared: A name. All sources with that name are one cause, such as the gain of one
        voltmeter: they get the same draw, each scaled by its own width.
    ensemble: A name for sources whose u come from one sample, and so have one dof.
""",
}


def with_common_entries(documented: _Documented) -> _Documented:
    """Replace each docstring line such as `%(keywords)s` by the entries that it stands for."""

    def entries(line: re.Match[str]) -> str:
        return textwrap.indent(_ENTRIES[line[2]].strip(), line[1])

    if documented.__doc__:
        documented.__doc__ = re.sub(r"^( *)%\((\w+)\)s$", entries, documented.__doc__, flags=re.M)
    return documented
