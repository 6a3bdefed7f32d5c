"""What the commands print. Figures go to standard output, and messages to standard error."""

import json
import sys
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from ergopulse._display.overview import Overview


def tell(label: str, text: object) -> None:
    print(f"{label}: {text}", file=sys.stderr)


def show(data: Any, overviews: "list[Overview]", as_json: bool) -> None:
    if as_json:
        print(json.dumps(data, indent=2, allow_nan=False))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # A pipe has no width, and a figure must never be cut to fit one.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    for overview in overviews:
        if overview.lead:
            console.print(Text(overview.lead, style="bold"), soft_wrap=True)
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for place, title in enumerate(overview.header):
            table.add_column(Text(title), justify="right" if place else "left", overflow="fold")
        for row in overview.rows:
            table.add_row(*map(Text, row))
        console.print(table)
        for fact in overview.facts:
            console.print(Text(fact), soft_wrap=True)


def fail(status: int, message: object) -> NoReturn:
    tell("error", message)
    sys.exit(status)
