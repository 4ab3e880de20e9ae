"""Gives each typed value its receiver and its metric."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from supertune._by_hand.notation import Figure, TypedLine, plain, read_row
from supertune._by_hand.saved import HandVisit, SavedSearch, TypedReading
from supertune._model.group import Group
from supertune._model.measurement import is_reading
from supertune_common.errors import InputError
from supertune_common.quality import Metric

# Without a unit, less than this is a BER. Of a receiver that has given decibels, it takes less.
_HIGHEST_BER, _LEAST_BARE_DB = 0.5, 0.1


def receiver_labels(group: Group) -> list[str]:
    """`2`, `2 reverse`, and `w1` for the first that is only watched."""
    watched = range(1, len(group.receivers) - group.scored + 1)
    return [*map(group.label, range(group.scored)), *(f"w{number}" for number in watched)]


class Sheet:
    """Fills one visit's readings, a line at a time. A line is taken whole or not at all."""

    def __init__(self, search: SavedSearch, visit: HandVisit) -> None:
        self._search, self._visit, self._group = search, visit, search.terms.group
        self._earlier = [one for one in search.visits if one is not visit]
        self.labels = receiver_labels(self._group)
        self._names = self._receivers_by_name()
        # A heading may change both.
        self._order = list(range(len(self.labels)))
        self._heading: Metric | None = None

    @property
    def missing(self) -> list[int]:
        return [i for i in self._order if i not in self._visit.readings]

    def metric(self, receiver: int) -> Metric | None:
        """What this receiver's readings have to be, if that is settled."""
        given = (visit.readings[receiver].metric for visit in self._earlier)
        return next(filter(None, given), self._search.terms.metric)

    def enter(self, line: str) -> dict[int, TypedReading]:
        """What the line gave, by receiver. Nothing for a heading."""
        row = self._read(line)
        if not row.figures:
            self._take_heading(row, line)
            return {}
        figures = self._without_row_number(row.figures)
        if not all(map(self._is_addressed, figures)):
            self._check_count(len(figures), row)
        found = self._assign(figures, self.missing)
        self._visit.readings |= found
        return found

    def correct(self, line: str) -> dict[int, TypedReading]:
        """Replace some readings, each given with its receiver, or else all of them."""
        if figures := self._read(line).figures:
            figures = self._without_row_number(figures)
        is_addressed = bool(figures) and all(map(self._is_addressed, figures))
        if not is_addressed and len(figures) != len(self.labels):
            raise InputError(f"give all {len(self.labels)} readings, or name one, as in `1: 14.2`")
        found = self._assign(figures, self._order)
        self._visit.readings |= found
        return found

    def _read(self, line: str) -> TypedLine:
        return read_row(line, (name for name in self._names if not name.isdecimal()))

    def _receivers_by_name(self) -> dict[str, list[int]]:
        names: dict[str, list[int]] = defaultdict(list)
        for i, (label, receiver) in enumerate(zip(self.labels, self._group.receivers, strict=True)):
            channel = plain(receiver.port.channel)
            own = {label, label.removesuffix(" reverse"), plain(str(receiver.port))}
            for name in own | ({channel} if not channel.replace(".", "").isdecimal() else set()):
                names[name].append(i)
        # A tool may sort its table another way each time, so its labels keep their first meaning.
        for visit in self._earlier:
            learned = {one.label: [i] for i, one in visit.readings.items() if one.label}
            if len(learned) == len(self.labels) > 1:
                return learned | names
        return dict(names)

    def _is_addressed(self, figure: Figure) -> bool:
        return figure.is_addressed or figure.label in self._names

    def _take_heading(self, row: TypedLine, line: str) -> None:
        if not row.metrics and len(row.names) < 2 and len(row.words) < max(2, len(self.labels)):
            raise InputError(f"{line.strip()[:40]!r} holds no reading; `help` shows what to type")
        if len(set(row.metrics)) > 1:
            raise InputError("that heading has several metrics; paste the column of one")
        if len(row.names) > 1:
            first: list[int] = []
            for name in row.names:
                first.append(self._named(name, [i for i in self.missing if i not in first]))
            self._order = first + [i for i in self._order if i not in first]
        self._heading = row.metrics[0] if row.metrics else self._heading

    def _starts_with_receiver(self, figures: Sequence[Figure]) -> bool:
        return (
            len(figures) == 2
            and figures[0].is_whole_number
            and figures[0].text in self._names
            and not figures[1].label
        )

    def _without_row_number(self, figures: list[Figure]) -> list[Figure]:
        """A spreadsheet's first column may count the receivers, or the measurements."""
        first, *rest = figures
        if self._starts_with_receiver(figures):
            return [replace(rest[0], label=first.text, is_addressed=True)]
        is_counted = first.text == str(len(self._earlier) + 1) and len(rest) == len(self.labels)
        return rest if is_counted else figures

    def _check_count(self, count: int, row: TypedLine) -> None:
        """A row that is short of a value would give the later ones to the wrong receivers."""
        missing, sizes = self.missing, map(len, self._group.directions.values())
        ends = {*accumulate(sizes), len(self.labels)}
        if count == len(missing):
            return
        if count < len(missing) and row.has_empty_cell:
            raise InputError("that row has an empty cell; fill it in, or write `dark` there")
        if count > len(missing) or (count > 1 and len(self._visit.readings) + count not in ends):
            wanted = ", ".join(self.labels[i] for i in missing)
            raise InputError(
                f"that is {count} values, and {len(missing)} {'is' if len(missing) == 1 else 'are'}"
                f" wanted ({wanted}); give them all on one line, or one on each line"
            )

    def _assign(self, figures: Sequence[Figure], free: Sequence[int]) -> dict[int, TypedReading]:
        found: dict[int, TypedReading] = {}
        for figure in figures:
            left = [i for i in free if i not in found]
            i = self._named(figure.label, left) if self._is_addressed(figure) else left[0]
            found[i] = self._reading(figure, i)
        return found

    def _named(self, name: str, free: Sequence[int]) -> int:
        name = name.lstrip("0") if name.isdecimal() else name
        if name not in self._names:
            raise InputError(f"no receiver is called {name!r}; they are {', '.join(self.labels)}")
        for i in self._names[name]:
            if i in free:
                return i
        raise InputError(f"{name} has its reading already; `fix {name}: VALUE` changes it")

    def _reading(self, figure: Figure, i: int) -> TypedReading:
        label = "" if figure.is_addressed else figure.label
        if (number := figure.number) is None:
            return TypedReading(label=label)
        settled, stated = self.metric(i), figure.metric or self._heading
        metric = stated or _likely_metric(figure, number, settled)
        if settled and metric is not settled:
            raise InputError(
                f"{figure.text!r} reads as {metric.upper()}, but {self.labels[i]} gives "
                f"{settled.upper()} in this search, and two metrics never agree exactly; "
                f"give its {settled.upper()}"
            )
        if figure.unit not in ("", "%" if metric in (Metric.BER, Metric.EVM) else "db"):
            raise InputError(f"{figure.text!r} has the wrong unit for {metric.upper()}")
        if metric is not Metric.BER and _likely_metric(figure, number, metric) is Metric.BER:
            raise InputError(f"{figure.text!r} is too small for {metric.upper()}; is it a BER?")
        if metric is Metric.BER and figure.unit:
            number /= 100
        if metric is Metric.BER and number == 0:
            raise InputError("a BER of 0 says nothing; count for longer, and read it before FEC")
        reading = TypedReading(metric=metric, value=max(-999.0, min(number, 999.0)), label=label)
        if not is_reading(reading.snr_db(self._group, i)):
            raise InputError(
                f"no receiver has {figure.text!r} for its {metric.upper()}; check the "
                f"{'exponent' if metric is Metric.BER else 'decimal point'}, or write `dark`"
            )
        return reading


def _likely_metric(figure: Figure, number: float, settled: Metric | None) -> Metric:
    """Of a value that does not name its metric."""
    in_decibels = settled if settled in (Metric.SNR, Metric.Q) else None
    if figure.unit == "db":
        return in_decibels or Metric.SNR
    if settled is Metric.EVM:
        return settled
    is_small = 0 < number < (_LEAST_BARE_DB if in_decibels else _HIGHEST_BER)
    if figure.unit or is_small or "e-" in figure.text:
        return Metric.BER
    return settled or (Metric.BER if "e" in figure.text and not number else Metric.SNR)
