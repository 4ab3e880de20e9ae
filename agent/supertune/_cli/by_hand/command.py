"""Begins a search or takes it up, and puts it into the history when it ends."""

import time
from contextlib import closing
from datetime import datetime
from typing import NoReturn

import typer

from supertune._by_hand.plan import begin, changes, obstacle, terms_of
from supertune._by_hand.saved import SavedSearch, SearchFile, open_searches
from supertune._cli.by_hand.dialogue import Dialogue, LeftError
from supertune._cli.by_hand.keyboard import Keyboard
from supertune._cli.by_hand.screen import Screen
from supertune._cli.output import Exit, print_json, stderr, stdout
from supertune._config.root import Config
from supertune._model.actor import who_am_i
from supertune._model.records import Origin, RunRecord, RunSummary
from supertune._model.result import Result
from supertune._store.journal import Journal, journal_path
from supertune_common.errors import InputError
from supertune_common.units import SPAN

_DETAIL = "by hand, so a person set the lasers and typed the readings"


def search_by_hand(
    config: Config, name: str | None, resolution: str | None, max_retunes: int | None, as_json: bool
) -> RunRecord:
    """The record of the search, once it has ended. Exits if it is left before that."""
    resolution_mhz = _parse_resolution(resolution)
    unlisted = [one for one in open_searches(config.state_dir) if one not in config.groups]
    name = name if name in unlisted else config.pick(name)
    file, console = SearchFile(config.state_dir, name), stderr if as_json else stdout
    path = journal_path(config.state_dir, simulated=False)
    # The journal is opened first, so that a fault in it shows before a person's work does.
    with file.held(), closing(Journal.open(path)) as journal:
        last = file.load()
        resolution_mhz = resolution_mhz or (last.resolution_mhz if last else None)
        if last and last.end_mhz is None and (_has_readings(last) or name in unlisted):
            search = last
        else:
            terms = terms_of(config, name, resolution_mhz)
            search = begin(name, terms, last, who_am_i(), time.time())
            search.resolution_mhz = resolution_mhz
        if max_retunes is not None and max_retunes != search.max_retunes:
            search.max_retunes = max_retunes
            # What was asked for may be more than this budget allows.
            search.asked = search.asked if search.asked and search.asked.readings else None
        screen = Screen(console, search)
        if name in config.groups and config.groups[name].powers:
            screen.say(
                "A search by hand leaves the launch powers alone, whatever `power_range` is."
            )
        for other in (one for one in unlisted if one != name):
            text = f"A search of {other!r} is open too, though this file has no such name"
            screen.say(f"{text}. Give that name to take it up.", "yellow")
        try:
            is_agreed = True
            if search is last:
                _recall(search, screen)
                is_agreed = _follow_file(search, config, resolution_mhz, screen)
            else:
                _announce(search, screen)
            dialogue = Dialogue(search, file, Keyboard(console), screen)
            if not is_agreed:
                dialogue.agree_to_old_plan()
            result = dialogue.run()
        except (LeftError, EOFError, KeyboardInterrupt) as why:
            # Ctrl-C may have struck in the middle of a change, and only what is on disk counts.
            kept = stored if (stored := file.load()) and stored.id == search.id else search
            _leave(kept, screen, as_json, is_asked=isinstance(why, LeftError))
        screen.say()
        return _end(search, result, file, journal)


def _has_readings(search: SavedSearch) -> bool:
    """One without has only its start to keep, and begins again under the file as it is."""
    return bool(
        search.visits or len(search.shown_mhz) > 1 or (search.asked and search.asked.readings)
    )


def _parse_resolution(text: str | None) -> int | None:
    try:
        resolution_mhz = None if text is None else int(SPAN.parse(text))
    except ValueError as error:
        raise InputError(f"--resolution: {error}") from None
    if resolution_mhz is not None and resolution_mhz < 1:
        raise InputError("--resolution: must be 1 MHz or more")
    return resolution_mhz


def _announce(search: SavedSearch, screen: Screen) -> None:
    screen.say(f"{search.superchannel}: a search by hand, {search.id}.", "bold")
    screen.introduce()
    if search.start_mhz != search.terms.group.planned_mhz:
        screen.say("It starts off the plan: where the lasers were left, or on their resolution.")


def _recall(search: SavedSearch, screen: Screen) -> None:
    began = datetime.fromtimestamp(search.started_at).astimezone().strftime("%Y-%m-%d %H:%M")
    text = f"taking up {search.id}, which {search.actor} began on {began}"
    screen.say(f"{search.superchannel}: {text}.", "bold")
    screen.introduce()
    if search.visits:
        screen.say("The measurements so far; the lasers were last read at the last of them:")
        screen.measurements()


def _follow_file(
    search: SavedSearch, config: Config, resolution_mhz: int | None, screen: Screen
) -> bool:
    """Take on what has changed in the file. False if that would lose readings."""
    name = search.superchannel
    if name not in config.groups:
        screen.say(f"The file no longer has {name!r}. Every reading is kept.", "yellow")
        return False
    terms = terms_of(config, name, resolution_mhz)
    if terms == search.terms:
        return True
    changed = (
        f"The plan has changed since the search began ({', '.join(changes(search.terms, terms))})"
    )
    if why := obstacle(search, terms):
        screen.say(f"{changed}, and the search cannot follow: {why}.", "yellow")
        screen.say("Every reading is kept. An abandoned search stays in the history.")
        return False
    screen.say(f"{changed}. The search follows it, and keeps every reading.", "yellow")
    search.terms, search.resolution_mhz = terms, resolution_mhz
    if search.visits and search.asked and not search.asked.readings:
        # A neighbour may have come into service, so the step that was asked for is planned again.
        search.asked = None
    return True


def _leave(search: SavedSearch, screen: Screen, as_json: bool, *, is_asked: bool) -> NoReturn:
    at = search.asked.setpoints_mhz if search.asked else search.measured_at_mhz
    screen.say()
    screen.say(f"The search is kept, with {len(search.visits)} measured so far.", "bold")
    screen.say("The same command takes it up, or lets you `abandon` it.")
    if set(search.possible_mhz) != {search.start_mhz}:
        screen.say("The lasers are not on a confirmed result. They started at:", "yellow")
        screen.frequencies(search.start_mhz)
    screen.say("For the next measurement they should be at:")
    screen.frequencies(at, search.possible_mhz)
    if as_json:
        about = search.model_dump(include={"id", "superchannel", "started_at", "start_mhz"})
        state = {"outcome": "unfinished", "measurements": len(search.visits), "next_mhz": at}
        print_json(about | state)
    raise typer.Exit(0 if is_asked else Exit.COULD_NOT_RUN)


def _end(search: SavedSearch, result: Result, file: SearchFile, journal: Journal) -> RunRecord:
    shown: tuple[str, ...] = ("outcome", "reason", "explanation", "measurements", "retunes")
    shown += ("gain_db", "gain_uncertainty_db")
    summary = RunSummary(
        id=search.id,
        superchannel=search.superchannel,
        kind="optimize",
        origin=Origin(trigger="person", actor=search.actor, detail=_DETAIL),
        simulated=False,
        started_at=search.started_at,
        ended_at=search.started_at + result.duration_s,
        **{name: getattr(result, name) for name in shown},
    )
    group = search.terms.rules().group
    # In this order: after a crash between the two, the search ends once more.
    journal.add_run(summary, group, result)
    search.end_mhz = search.measured_at_mhz if result.outcome == "improved" else search.start_mhz
    search.memory = dict(result.memory) if result.memory else search.memory
    file.save(search)
    return RunRecord(**dict(summary), group=group, trace=result.trace, result=result)
