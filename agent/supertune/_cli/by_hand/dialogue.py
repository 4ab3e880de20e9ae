"""Asks for one measurement after another, and keeps each answer before it asks again."""

import re
import time
from collections.abc import Callable

from supertune._by_hand.course import Course, abandoned, route
from supertune._by_hand.doubts import doubts
from supertune._by_hand.notation import plain, read_frequencies
from supertune._by_hand.plan import check_start
from supertune._by_hand.saved import HandVisit, SavedSearch, SearchFile
from supertune._by_hand.sheet import Sheet
from supertune._cli.by_hand.keyboard import Keyboard
from supertune._cli.by_hand.screen import HELP, Screen
from supertune._model.result import Result
from supertune_common.errors import InputError
from supertune_common.quality import Metric

_SYNONYMS = {
    **dict.fromkeys(("q", "exit", "leave", "pause", "stop", "later"), "quit"),
    **dict.fromkeys(("u", "back", "oops"), "undo"),
    "y": "yes",
    "keep": "yes",
    "ok": "yes",
    "n": "no",
    "?": "help",
    "abort": "abandon",
}


class LeftError(Exception):
    """The person has asked to go on another time."""


class Dialogue:
    def __init__(
        self, search: SavedSearch, file: SearchFile, keyboard: Keyboard, screen: Screen
    ) -> None:
        self._search, self._file, self._keyboard, self._screen = search, file, keyboard, screen
        self._course = Course(search)
        self._result: Result | None = None
        # The visit in hand was taken back, so its readings may be from a note and not fresh.
        self._is_retyped = False
        # The receivers that each line of the visit in hand has given.
        self._entered: list[list[int]] = []

    def run(self) -> Result:
        """To the search's end, unless LeftError, EOFError or Ctrl-C comes first."""
        search = self._search
        while self._result is None:
            wanted = search.asked or self._course.next()
            if isinstance(wanted, Result):
                self._show_end(wanted)
                return wanted
            self._measure(wanted)
        return self._result

    def agree_to_old_plan(self) -> None:
        """Go on only if the person says so."""
        prompt = "Type `continue` for the plan that it began with, `abandon` or `quit`"
        while (word := _word(self._keyboard.ask(prompt))) not in ("continue", "abandon"):
            if word == "quit":
                raise LeftError
        if word == "abandon":
            self._abandon()

    def _show_end(self, result: Result) -> None:
        """After a correction or `finish`, a retune may have been made that was not needed."""
        search = self._search
        if result.stranded:
            self._screen.say("The way back: set the lasers marked *.", "bold")
            self._screen.steps(route(search, search.start_mhz), search.possible_mhz)
        elif steps_mhz := route(search, search.measured_at_mhz):
            self._screen.say("The search ends here. Check the lasers marked *.", "bold")
            self._screen.steps(steps_mhz, search.possible_mhz)

    def _measure(self, visit: HandVisit) -> None:
        """Returns when the visit is complete, or is no longer the one to ask for."""
        search = self._search
        search.asked = visit
        possible_mhz, steps_mhz = search.possible_mhz, route(search, visit.setpoints_mhz)
        search.shown_mhz = [*dict.fromkeys([*search.shown_mhz, visit.setpoints_mhz])]
        # The way back is on disk before a laser is touched.
        self._file.save(search)
        sheet, self._entered = Sheet(search, visit), []
        # One that `fix` has reopened is complete, and asks for no retune.
        if sheet.missing or not self._is_retyped:
            self._screen.instruct(visit, steps_mhz, possible_mhz, self._is_retyped)
        while search.asked is visit and self._result is None:
            if sheet.missing:
                self._answer(self._keyboard.ask(self._prompt(sheet)), sheet, visit)
            elif self._is_meant(sheet, visit):
                self._complete(visit)
            self._file.save(search)

    def _prompt(self, sheet: Sheet) -> str:
        metrics = {sheet.metric(i) for i in sheet.missing}
        what = "SNR (or Q, or BER)" if None in metrics else "Readings"
        if len(metrics) == 1 and (metric := metrics.pop()):
            what = metric.upper() + " in dB" * (metric in (Metric.SNR, Metric.Q))
        return f"{what} of {', '.join(sheet.labels[i] for i in sheet.missing)}"

    def _answer(self, line: str, sheet: Sheet, visit: HandVisit) -> None:
        try:
            if self._obey(line, visit):
                return
            if found := sheet.enter(line):
                self._entered.append([*found])
                self._screen.understood(found)
            else:
                self._screen.say("Taken for a heading.")
        except InputError as error:
            self._refuse(error)

    def _refuse(self, error: InputError) -> None:
        self._screen.say(f"Not taken: {error}.", "red")
        # They would go to the wrong receivers.
        if dropped := self._keyboard.drop_pasted():
            self._screen.say(f"Nor was the rest of the paste ({_lines(dropped)}).", "red")

    def _is_meant(self, sheet: Sheet, visit: HandVisit) -> bool:
        """Query what looks like a slip. False if the readings have changed, or may have."""
        found = doubts(self._search, visit)
        if surplus := self._keyboard.drop_pasted():
            found.append(f"The paste had {_lines(surplus)} more than there are receivers.")
        if not found:
            return True
        for text in found:
            self._screen.say(f"Query: {text}", "yellow")
        while True:
            before = dict(visit.readings)
            line = self._keyboard.ask("Keep them? Type yes, no, or a correction such as `1: VALUE`")
            if (word := _word(line)) == "yes":
                return True
            if word == "no":
                visit.readings, self._entered = {}, []
                return False
            try:
                if self._obey(line, visit):
                    if word in ("help", "show"):
                        continue
                    return False
                return self._retype(line, sheet, visit) and visit.readings == before
            except InputError as error:
                self._refuse(error)

    def _retype(self, line: str, sheet: Sheet, visit: HandVisit) -> bool:
        """A line corrects the readings that it names, or else begins them again."""
        try:
            self._screen.understood(sheet.correct(line))
        except InputError:
            again = visit.model_copy(update={"readings": {}})
            visit.readings = Sheet(self._search, again).enter(line)
            self._entered = [[*visit.readings]] if visit.readings else []
            self._screen.understood(visit.readings, "Read again, from the first")
        return not sheet.missing

    def _complete(self, visit: HandVisit) -> None:
        search = self._search
        latest_s = search.visits[-1].elapsed_s if search.visits else 0.0
        visit.elapsed_s = visit.elapsed_s or max(time.time() - search.started_at, latest_s)
        search.visits.append(visit)
        search.asked = None
        if not self._is_retyped:
            search.shown_mhz = []
        self._is_retyped = False

    def _obey(self, line: str, visit: HandVisit) -> bool:
        """Whether the line was an order."""
        orders: dict[str, Callable[[], None]] = {
            "help": lambda: self._screen.say(HELP),
            "show": lambda: self._show(visit),
            "undo": lambda: self._undo(visit),
            "finish": self._finish,
            "abandon": self._abandon,
        }
        if (word := _word(line)) == "quit":
            raise LeftError
        if word in orders:
            orders[word]()
        elif match := re.match(r"(?i)\s*(fix|at)\b(.*)", line):
            (self._fix if match[1].lower() == "fix" else self._start_at)(match[2], visit)
        else:
            return False
        return True

    def _show(self, visit: HandVisit) -> None:
        self._screen.measurements()
        steps_mhz = route(self._search, visit.setpoints_mhz)
        self._screen.instruct(visit, steps_mhz, self._search.possible_mhz, self._is_retyped)

    def _undo(self, visit: HandVisit) -> None:
        if visit.readings:
            # After a restart the lines are not known, and each reading counts as one.
            line = self._entered.pop() if self._entered else [*visit.readings][-1:]
            self._screen.understood({i: visit.readings.pop(i) for i in line}, "Taken back")
            return
        last = self._reopen()
        self._screen.understood(last.readings, "Taken back")
        last.readings = {}

    def _fix(self, text: str, visit: HandVisit) -> None:
        search = self._search
        if visit.readings:
            self._screen.understood(Sheet(search, visit).correct(text), "Corrected")
            return
        if not search.visits:
            raise InputError("there is no reading to correct yet")
        found = Sheet(search, search.visits[-1]).correct(text)
        self._screen.understood(found, f"Corrected in measurement {len(search.visits)}")
        self._reopen()

    def _reopen(self) -> HandVisit:
        """Make the last measurement the one in hand."""
        search = self._search
        if not search.visits:
            raise InputError("there is no reading to take back yet")
        last = search.asked = search.visits.pop()
        search.shown_mhz.append(last.setpoints_mhz)
        search.taken_over = min(search.taken_over, len(search.visits))
        self._is_retyped = True
        self._course.forget()
        return last

    def _start_at(self, text: str, visit: HandVisit) -> None:
        search = self._search
        if search.visits:
            raise InputError("`at` is for the start. If the equipment rounds, see --resolution")
        at = tuple(read_frequencies(text))
        check_start(search.terms, at)
        search.start_mhz, search.shown_mhz = at, []
        search.asked = visit.model_copy(update={"setpoints_mhz": at})
        self._course.forget()

    def _finish(self) -> None:
        search = self._search
        if not search.visits:
            raise InputError("nothing is measured yet; `abandon` ends the search")
        if search.asked and search.asked.phase in ("confirm", "rollback"):
            raise InputError("the search is ending already, and needs this measurement for that")
        if search.asked and search.asked.readings:
            raise InputError("this measurement has readings; complete it or `undo` them first")
        search.last_visit, search.asked = len(search.visits), None
        self._course.forget()

    def _abandon(self) -> None:
        search = self._search
        self._result = abandoned(search, max(time.time() - search.started_at, 0.0))
        if steps := route(search, search.start_mhz):
            self._screen.say("The way back: set the lasers marked *.", "bold")
            self._screen.steps(steps, search.possible_mhz)


def _word(line: str) -> str:
    word = plain(line).strip().strip("`.!")
    return _SYNONYMS.get(word, word)


def _lines(count: int) -> str:
    return f"{count} line{'s' * (count > 1)}"
