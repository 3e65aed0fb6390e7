"""The table of one output's Sobol indices."""

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.row_names import row_name
from autounc._budget.rows import OutputBudget
from autounc._page.blocks import Column, Line, Table, TableRow, Unit, say


def index_table(
    budget: OutputBudget, formatter: Formatter, trials: int, closing: list[Line]
) -> Table:
    """Sobol indices with their standard errors."""
    summary, rows = budget.summary, []
    places = formatter.options.share_places
    for row in budget.rows:
        name = row_name(row, formatter)
        shares = (row.share, row.share_error, row.total, row.total_error)
        cells = [
            () if x is None else (words.fixed(100 * x, places + n % 2),)
            for n, x in enumerate(shares)
        ]
        rows.append(TableRow([name, *cells], above=None if row.inputs else "rule"))
    headings = ("First-order index", "Standard error", "Total index", "Standard error")
    columns = [Column(((heading,), (Unit("%"),)), "right") for heading in headings]
    symbol = formatter.output(summary.name)
    result = say(
        f"{{}} from {words.count(trials)} trials. {formatter.meaning()}.",
        words.equals(symbol, formatter.measured(summary.estimate, summary.u, summary.unit)),
    )
    meaning = (
        "A first-order index is the share of the variance that a quantity causes alone. A total "
        "index includes its interactions with the others."
    )
    return Table(
        say("Sobol indices of {}.", symbol),
        [Column((("Quantity",), ())), *columns],
        rows,
        [(meaning,), result, *closing],
    )
