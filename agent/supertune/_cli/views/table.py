"""Tables in the house style."""

from rich import box
from rich.console import Console, ConsoleOptions, RenderResult
from rich.measure import Measurement
from rich.table import Table

from supertune._model.signal_sets import SignalSet

_MOST_NAMES = 6


class _WholeWordTable(Table):
    """On a narrow terminal, gaps shrink and lines break at spaces before a number or id is cut."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        roomy = options.update_width(10_000)
        if Measurement.get(console, roomy, self).maximum > options.max_width:
            self._squeeze(console, roomy, options.max_width)
        return super().__rich_console__(console, options)

    def _squeeze(self, console: Console, roomy: ConsoleOptions, room: int) -> None:
        least, widths = [], []
        for column in self.columns:
            cells = [Measurement.get(console, roomy, c) for c in (column.header, *column.cells)]
            least.append(max(cell.minimum for cell in cells))
            widths.append(max(cell.maximum for cell in cells))
        # The box takes one character on each side of a column.
        room -= len(widths) + 1
        self.padding = (0, 0)
        if sum(least) > room:
            return
        while sum(widths) > room:
            widths[max(range(len(widths)), key=lambda i: widths[i] - least[i])] -= 1
        spare = (room - sum(widths)) // len(widths)
        for column, width in zip(self.columns, widths, strict=True):
            column.width = width + min(spare, 1)


def new_table(*headers: str, title: str | None = None, text_columns: int = 1) -> Table:
    """A table in the house style: text columns first, then numbers aligned right."""
    table = _WholeWordTable(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    return table


def direction_title(signals: SignalSet) -> str:
    if len(signals.senders) + len(signals.recipients) > _MOST_NAMES:
        return signals.direction
    senders, recipients = " and ".join(signals.senders), " and ".join(signals.recipients)
    return f"{signals.direction}, from {senders} to {recipients}"
