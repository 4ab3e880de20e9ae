"""Reads each laser and receiver of a configuration once, and says why any cannot be read."""

import asyncio
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from supertune._config.root import Config
from supertune._discovery.examination import Examiner, SilentReceiver
from supertune._model.state import GroupState
from supertune._run.receivers import Receivers, SampleBuffer
from supertune._run.setup import GroupSetup
from supertune._site.site import Site
from supertune_common.errors import SupertuneError
from supertune_common.quality import Metric
from supertune_drivers.internal.capture import Recorder, RehearsedStep, Rehearses, recording

# Leaves a driver time to connect, or to say why it cannot.
_CONNECT_S = 10.0
_LOOK_S = 0.1


@dataclass
class Contact:
    # By group, as `check --json` shows them.
    readings: dict[str, dict[str, Any]]
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    silent: list[SilentReceiver] = field(default_factory=list)
    # By device.
    write_tests: dict[str, list[RehearsedStep]] = field(default_factory=dict)
    recorders: Mapping[str, Recorder] = field(default_factory=dict)


async def make_contact(config: Config, *, test_write: bool) -> Contact:
    with recording() as recorders:
        contact = Contact({name: {} for name in config.groups}, recorders=recorders)
        async with Site(config) as site:
            examiner, setups = Examiner(site, recorders), [*map(site.setup, config.groups)]
            lasers, silences = await asyncio.gather(
                asyncio.gather(*(_read_lasers(s, contact.readings[s.name]) for s in setups)),
                asyncio.gather(*(_listen(s, contact.readings[s.name], recorders) for s in setups)),
            )
            await examiner.look_at({device for failures in lasers for device in failures.errors})
            await examiner.look_at({m.feed.name for heard in silences for m in heard.unheard})
            for setup, read, heard in zip(setups, lasers, silences, strict=True):
                for name, error in read.errors.items():
                    channels = setup.laser_set.channels(name)
                    contact.problems.append(examiner.with_cure(name, error, channels))
                contact.problems += [examiner.with_cure(*each) for each in heard.errors.items()]
                contact.problems += read.misplaced
                differences = [*setup.limits.disagreements(config.groups[setup.name])]
                differences += setup.powers.notes()
                contact.warnings += [f"{setup.name}: {text}" for text in differences]
                contact.problems += [examiner.darkness(setup.name, one) for one in heard.dark]
                for member in heard.unheard:
                    name = member.feed.name
                    if name not in heard.errors or examiner.lacks(name, member.channel):
                        contact.silent.append(silent := examiner.silence(setup.name, member))
                        contact.problems.append(examiner.describe(silent))
            if test_write:
                failed = {device for read in lasers for device in read.errors}
                await _test_writes(site, setups, failed, contact)
    # Superchannels that share a dead device would each report it.
    contact.problems = list(dict.fromkeys(contact.problems))
    return contact


@dataclass
class _LasersRead:
    errors: dict[str, SupertuneError]
    misplaced: list[str] = field(default_factory=list)


async def _read_lasers(setup: GroupSetup, into: dict[str, Any]) -> _LasersRead:
    laser_set = setup.laser_set
    # One by one, so that each device that fails is named.
    reads = (
        tuner.read_frequencies(laser_set.channels(name)) for name, tuner in laser_set.tuners.items()
    )
    answers = zip(
        laser_set.tuners, await asyncio.gather(*reads, return_exceptions=True), strict=True
    )
    if errors := {name: answer for name, answer in answers if isinstance(answer, SupertuneError)}:
        return _LasersRead(errors)
    try:
        at = await setup.read(GroupState())
    except SupertuneError as error:
        return _LasersRead({}, [f"{setup.name}: {error}"])
    into["frequencies_mhz"] = list(at[: setup.group.scored])
    if powers_dbm := setup.group.scored_dbm(at):
        into["powers_dbm"] = powers_dbm
    # A transmitter's name is only its number.
    forward, owners = setup.group.directions["forward"], setup.group.owners
    lasers = [setup.group.lasers[i] for i in owners]
    misplaced = [
        f"{setup.name}: {lasers[i].port if owners[i] in forward else lasers[i].name}: {why}; "
        "correct the plan or the laser"
        for i, why in setup.rules.misplaced(at)
    ]
    return _LasersRead({}, misplaced)


@dataclass
class _ReceiversHeard:
    errors: dict[str, SupertuneError]
    unheard: list[SampleBuffer]
    dark: list[SampleBuffer]


async def _listen(
    setup: GroupSetup, into: dict[str, Any], recorders: Mapping[str, Recorder]
) -> _ReceiversHeard:
    receivers, size = setup.receivers, setup.group.scored
    receivers.start()
    try:
        errors = await _wait_for_samples(receivers, recorders)
        if len(setup.group.directions) > 1 and not errors:
            # An offset may come in a message of its own, up to a sample interval after the SNR.
            period_s = max(member.period_s for member in receivers.members)
            await _wait(receivers, lambda: None not in _offsets_mhz(receivers)[:size], period_s + 1)
            into["carrier_offsets_mhz"] = _offsets_mhz(receivers)[:size]
    finally:
        receivers.stop()
    latest = _latest_db(receivers)
    if not errors:
        into |= {"snr_db": latest[:size], "metrics": list(receivers.metrics()[:size])}
    pairs = list(zip(receivers.members, latest, strict=True))
    unheard = [member for member, snr in pairs if snr is None]
    return _ReceiversHeard(errors, unheard, [m for m, snr in pairs if snr and math.isnan(snr)])


async def _wait_for_samples(
    receivers: Receivers, recorders: Mapping[str, Recorder]
) -> dict[str, SupertuneError]:
    """Each receiver has its time from when its device answered. Returns the streams that failed."""
    now, members = asyncio.get_running_loop().time, receivers.members
    errors: dict[str, SupertuneError] = {}
    streaming_since: dict[str, float] = {}
    began_at = now()

    async def connect(member: SampleBuffer) -> None:
        try:
            await member.feed.require_contact()
            streaming_since[member.feed.name] = now()
        except SupertuneError as error:
            errors[member.feed.name] = error

    def is_settled(member: SampleBuffer, snr_db: float | None) -> bool:
        name, recorder = member.feed.name, recorders.get(member.feed.name)
        since = streaming_since.get(name, math.inf)
        if recorder and recorder.answered_at is not None:
            since = min(since, max(recorder.answered_at, began_at))
        return snr_db is not None or name in errors or now() > since + member.silence_s

    tasks = [asyncio.create_task(connect(m)) for m in {m.feed: m for m in members}.values()]
    try:
        longest_s = 2 * max(member.silence_s for member in members) + _CONNECT_S
        await _wait(
            receivers, lambda: all(map(is_settled, members, _latest_db(receivers))), longest_s
        )
    finally:
        for task in tasks:
            task.cancel()
    return errors


async def _wait(receivers: Receivers, is_done: Callable[[], bool], timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not is_done():
                await receivers.wait_for_news(_LOOK_S)


def _latest_db(receivers: Receivers) -> list[float | None]:
    return [
        member.snr_db(series[-1]) if (series := member.samples.get(metric)) else None
        for member, metric in zip(receivers.members, receivers.metrics(), strict=True)
    ]


def _offsets_mhz(receivers: Receivers) -> list[float | None]:
    series = (member.samples.get(Metric.CARRIER_OFFSET) for member in receivers.members)
    return [one[-1].value if one and one[-1].valid else None for one in series]


async def _test_writes(
    site: Site, setups: list[GroupSetup], unread: set[str], contact: Contact
) -> None:
    # By device: the channels whose frequency is tuned, and those whose power is.
    tuned: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for setup in setups:
        # A platform whose frequency is only read may still have its powers tuned.
        never = site.config.bars(setup.name, out_of_service=True)
        for laser in (laser for laser in setup.group.lasers if not laser.is_pinned):
            channels, powered = tuned.setdefault(laser.port.device, ({}, {}))
            if laser.power and laser.power.range:
                powered[laser.port.channel] = None
            if not setup.group.powers or (laser.frequency.range and "frequency" not in never):
                channels[laser.port.channel] = None
    # In turn, since two entries may be one shelf, with one lock.
    for name, (channels, powered) in tuned.items():
        if not (channels or powered):
            continue
        device, steps = site.devices[name], contact.write_tests.setdefault(name, [])
        if name in unread:
            steps.append(RehearsedStep("write", None, "its lasers could not be read"))
        elif not isinstance(device, Rehearses):
            why = "it is simulated" if site.network else "its driver has no such test"
            steps.append(RehearsedStep("write", None, why))
        else:
            try:
                steps += await device.rehearse_write(list(channels), list(powered))
            except SupertuneError as error:
                steps.append(RehearsedStep("write", False, str(error)))
        contact.problems += [
            f"{name} would not take a write: {step.detail}"
            for step in steps
            if step.passed is False
        ]
