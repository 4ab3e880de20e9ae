"""What a person is shown: the frequencies to set, and what was understood."""

from collections.abc import Mapping, Sequence

from rich.console import Console

from supertune._by_hand.saved import HandVisit, SavedSearch, TypedReading
from supertune._by_hand.sheet import receiver_labels
from supertune._cli.output import printable
from supertune._config.by_hand import UNNAMED_ENDS
from supertune._model.group import Group, Setpoints
from supertune_common.port import Port
from supertune_common.units import SPAN

HELP = """\
Give each receiver's reading, all on one line or one on each line. You can paste a row or a column.
  14.2   14,2 dB   Q 9.8   BER 1.2e-3   2: 14.2   dark
Or type one of these:
  undo           take back the last line, or the last measurement
  fix 2: 14.3    correct one reading of the last measurement
  at 193.05 ...  before the first measurement: say where the lasers are
  show           list the measurements so far, and the frequencies to set
  finish         search no further, and end on the best so far
  quit           leave, and take the search up later with the same command
  abandon        give the search up, and show the way back"""

_PURPOSES = {"confirm": " (to confirm the best)", "rollback": " (back to the start)"}


class Screen:
    def __init__(self, console: Console, search: SavedSearch) -> None:
        self._console, self._search = console, search

    @property
    def _group(self) -> Group:
        return self._search.terms.group

    def say(self, text: str = "", style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)

    def introduce(self) -> None:
        group = self._search.terms.rules().group
        grids = sorted({laser.frequency.resolution for laser in group.lasers})
        self.say(
            "You set the lasers and read the receivers; no device is contacted. "
            "A retune may cut the traffic of its subchannel."
        )
        self.say(
            f"Frequencies are multiples of {' or '.join(map(SPAN.show, grids))} (--resolution). "
            "Type `help` for more, `undo` to correct, or `quit` to go on later."
        )
        for label, receiver in zip(receiver_labels(group), group.receivers, strict=True):
            if name := _name(receiver.port):
                self.say(
                    f"  Receiver {label} is {name}{'' if receiver.is_scored else ', watched'}."
                )

    def instruct(
        self,
        visit: HandVisit,
        steps_mhz: Sequence[Setpoints],
        possible_mhz: Sequence[Setpoints],
        is_retyped: bool,
    ) -> None:
        """What to do for a measurement, given where the lasers may be."""
        search, at = self._search, visit.setpoints_mhz
        title = f"Measurement {len(search.visits) + 1}{_PURPOSES.get(visit.phase, '')}"
        if not search.visits:
            task = "the lasers should be here. If they are not, type `at` and their frequencies."
        elif is_retyped:
            task = "type its readings again. To read them afresh, set the lasers marked * first."
        elif not steps_mhz:
            task = "change nothing. Wait for fresh values, and read the receivers again."
        else:
            task = "set the lasers marked *, and let the receivers settle."
        self.say()
        self.say(f"{title}: {task}", "bold")
        self.steps(steps_mhz or [at], possible_mhz)
        if visit.readings:
            self.understood(visit.readings, "So far")

    def steps(self, steps_mhz: Sequence[Setpoints], possible_mhz: Sequence[Setpoints]) -> None:
        for number, at in enumerate(steps_mhz, 1):
            if len(steps_mhz) > 1:
                self.say(f"Step {number} of {len(steps_mhz)}, as a neighbour carries traffic:")
            self.frequencies(at, possible_mhz)
            possible_mhz = [at]

    def frequencies(self, at: Setpoints, possible_mhz: Sequence[Setpoints] = ()) -> None:
        group = self._group
        labels = [group.label(i) for i in range(len(at))]
        names = [_name(laser.port) for laser in group.lasers]
        for i, mhz in enumerate(at):
            before = {place[i] for place in possible_mhz}
            changes = bool(before - {mhz})
            note = "pinned" if group.lasers[i].is_pinned else ""
            if changes and len(before) == 1:
                note = f"{mhz - before.pop():+} MHz"
            cells = (
                f"{'*' if changes else ' '} {labels[i]:<{max(map(len, labels))}}",
                f"{mhz / 1e6:.6f} THz",
                names[i].ljust(max(map(len, names))),
                note,
            )
            self.say(
                f"  {'  '.join(filter(None, cells))}".rstrip(), "bold cyan" if changes else None
            )

    def understood(self, readings: Mapping[int, TypedReading], title: str = "Read") -> None:
        labels = receiver_labels(self._group)
        parts = (f"{labels[i]}: {reading}" for i, reading in sorted(readings.items()))
        self.say(f"{title}  {'   '.join(parts)}")

    def measurements(self) -> None:
        for number, visit in enumerate(self._search.visits, 1):
            places = " ".join(f"{mhz / 1e6:.6f}" for mhz in visit.setpoints_mhz)
            self.understood(visit.readings, f"{number:3}  {places} THz")


def _name(port: Port) -> str:
    """Nothing for a port that the file did not name."""
    return "" if port.device in UNNAMED_ENDS.values() and port.channel.isdecimal() else str(port)
