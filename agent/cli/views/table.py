"""The one look of every table."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for title in header:
        made.add_column(title, overflow="fold")
    for row in rows:
        made.add_row(*row)
    return made
