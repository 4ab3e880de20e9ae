"""A seed becomes a lifetime: a schedule that goes on for weeks, and what each day brings."""

from dataclasses import dataclass, replace
from random import Random

from tests.chaos.links import draw_link
from tests.chaos.schedule import Blow, blow_kinds, draw, draw_blows, draw_superchannels

DAY_S = 86_400
# Each day begins at this time, just after `cron` has come due.
MORNING_S = 3 * 3600 + 60
# The maintenance window, which a day's events fit in. Day 0 is a Thursday.
_WEEK = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")
_WINDOW = {"start": "02:00", "end": "05:00", "days": ["mon", "wed", "fri", "sat"]}
WINDOW_CLOSED_S = 6 * 3600
IN_WINDOWS = {"every": "20 h", "windows": [_WINDOW]}

# The cool-down outlasts a day's events, so that a trigger starts one run a day.
_QUIET = {"cooldown": "6 h"}
_TRIGGERS = (
    {},
    {},
    {"every": "20 h"},
    IN_WINDOWS,
    {"cron": "0 3 * * *"},
    {"drop": "0.2 dB", "sustain": "4 s", **_QUIET},
)
# What a person does in mid-run, and how often each is drawn.
_ORDERS = {
    "pause": 3,
    "timed-pause": 1,
    "abort": 2,
    "rollback": 2,
    "forced-rollback": 4,
    "reload": 6,
}
EDITS = ("mode", "hitless", "pinned", "range", "plan", "names", "devices", "names and devices")


@dataclass(frozen=True)
class Day:
    """A day on which something happens. The quiet ones between are skipped."""

    number: int
    # The line, against how it began: a shift of each subchannel's light, and a loss.
    drifts_mhz: tuple[int, ...]
    loss_db: float
    # How long each retune cuts the light, though the file calls it hitless.
    outage_s: float
    # Whether a person resumes what is paused or stopped, and what they change in the file.
    resumes: bool
    edit: str | None
    blows: tuple[Blow, ...]
    seed: int


def draw_lifetime(seed):
    random, schedule = Random(f"lifetime/{seed}"), draw(seed)
    superchannels = draw_superchannels(random, list(schedule.tuners), random.choice((2, 3)))
    schedule = replace(
        schedule,
        agents=1,
        mode="live",
        superchannels=superchannels,
        link=draw_link(random, len(superchannels[0].lasers)),
        optimizer=random.choices(("wild", "subgradient"), (9, 1))[0],
        max_measurements=random.randint(2, 4),
        blows=(),
        triggers={one.name: random.choice(_TRIGGERS) for one in superchannels},
        runs_at_once=random.randint(1, len(superchannels) - 1),
        counts_blocks=random.random() < 0.4,
        shares_receiver=random.random() < 0.3,
    )
    return replace(schedule, days=tuple(draw_days(random, schedule, 42 // len(superchannels))))


def may_fire(triggers, day):
    is_open = "windows" not in triggers or _WEEK[day.number % 7] in _WINDOW["days"]
    return bool(triggers) and is_open


def edited(file, key, random):
    """The file after a person has changed one thing in it."""
    match key:
        case "mode":
            return replace(file, mode="observe")
        case "hitless":
            return replace(file, mode="unproven")
        case "pinned":
            laser = random.choice(random.choice(file.superchannels).lasers)
            return replace(file, pinned=frozenset({laser.channel}) - file.pinned)
        case "range":
            return replace(file, range_mhz=random.choice((700, 1500, 3000)))
        case "plan":
            return replace(file, plan_shift_mhz=random.choice((-250, -100, 100, 250)))
    suffix = f"-{random.randrange(1000)}"
    return replace(
        file,
        name_suffix=suffix if "names" in key else file.name_suffix,
        device_suffix=suffix if "devices" in key else file.device_suffix,
    )


def draw_days(random, schedule, count):
    size = len(schedule.superchannels[0].lasers)
    kinds = blow_kinds(schedule.telemetry, schedule.agents, is_real=False, powers=schedule.powers)
    number, drifts_mhz, loss_db = 0, (0,) * size, 0.0
    for _ in range(count):
        number += random.randint(1, 4)
        if random.random() < 0.4:
            drifts_mhz = tuple(random.randint(-600, 600) for _ in range(size))
        if random.random() < 0.15:
            loss_db = random.choice((0.0, 0.4, 1.0, -2.4))
        blows = random.choices(list(kinds), list(kinds.values()), k=random.choice((0, 0, 0, 1, 2)))
        blows += random.choices(
            list(_ORDERS), list(_ORDERS.values()), k=random.choice((0, 1, 1, 2))
        )
        random.shuffle(blows)
        yield Day(
            number,
            drifts_mhz,
            loss_db,
            outage_s=random.choices((0.0, 0.05, 6.0), (82, 8, 10))[0],
            resumes=random.random() < 0.7,
            edit=random.choice(EDITS) if random.random() < 0.15 else None,
            blows=tuple(draw_blows(random, blows, schedule.pace)),
            seed=random.getrandbits(32),
        )
