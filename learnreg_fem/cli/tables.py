"""Tables on the terminal."""

from collections.abc import Sequence


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]], floats: str) -> None:
    """Print labels on the left and figures on the right. `floats` is their format."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(format(cell, floats if isinstance(cell, float) else "") for cell in row))
    # Users' names are text, not markup.
    Console(markup=False, emoji=False, highlight=False).print(table)
