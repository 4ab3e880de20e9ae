"""Schedules with launch power, and with groups. Each has a random stream of its own."""

from dataclasses import replace
from random import Random

from tests.chaos.lifetime import draw_days, draw_lifetime
from tests.chaos.links import draw_link
from tests.chaos.powers import draw_powers
from tests.chaos.schedule import (
    CENTER_MHZ,
    Laser,
    Passband,
    Superchannel,
    blow_kinds,
    draw,
    draw_blows,
)

# The number of slots, their spacing, and a filter's room beyond its outermost ones. The last two
# start just clear of the limits on an edge and on a gap. Between two such gaps there is no light.
_SHAPES = {(4, 35_000, 17_500): 65, (4, 35_000, 8_500): 15, (2, 17_000, 26_500): 20}
# The cool-down outlasts the schedule, so that a fall starts one run.
_ON_A_DROP = {"drop": "1 dB", "sustain": "4 s", "cooldown": "6 h"}


def draw_power(seed):
    random = Random(f"power/{seed}")
    return _with_blows(random, with_power(random, replace(draw(f"power/{seed}"), seed=seed)))


def draw_group(seed):
    random = Random(f"group/{seed}")
    schedule = as_group(random, replace(draw(f"group/{seed}"), seed=seed))
    if random.random() < 0.4:
        schedule = with_power(random, schedule)
    if random.random() < 0.3:
        fallen = random.randrange(len(schedule.superchannels[0].lasers))
        schedule = replace(schedule, fallen=fallen, triggers={"sc1": _ON_A_DROP}, runs=1)
    return _with_blows(random, schedule)


def draw_power_lifetime(seed):
    """Half are of one group. Every setting is allowed, until a reload says otherwise."""
    random, schedule = Random(f"powerlife/{seed}"), draw_lifetime(f"powerlife/{seed}")
    if random.random() < 0.5:
        schedule = replace(as_group(random, schedule), shares_receiver=False)
    first, *others = schedule.superchannels[0].lasers
    if schedule.superchannels[0].is_group or others[0].planned_mhz - first.planned_mhz < 20_000:
        # A drift may leave these dark, and a trigger would then wait all day.
        schedule = replace(schedule, triggers={one.name: {} for one in schedule.superchannels})
    powers = draw_powers(random, list(schedule.tuners), len(schedule.link.starts))
    powers = replace(powers, barred=frozenset(), level_after_s=None)
    schedule = replace(schedule, seed=seed, powers=powers)
    return replace(schedule, days=tuple(draw_days(random, schedule, 12)))


def with_power(random, schedule):
    """From 8 measurements on, a search begins with the test for levelling."""
    return replace(
        schedule,
        powers=draw_powers(random, list(schedule.tuners), len(schedule.link.starts)),
        range_mhz=0 if random.random() < 0.12 else schedule.range_mhz,
        max_measurements=random.choices((schedule.max_measurements, 8, 12, 28), (72, 18, 7, 3))[0],
        runs=random.choice((1, 1, 2, 4)),
    )


def as_group(random, schedule):
    """Each slot of a filter holds a signal of another filter, a new one, or somebody else's."""
    devices = [*schedule.tuners, "south", "centre"][: len(schedule.tuners) + random.randint(0, 2)]
    count, spacing_mhz, least_room_mhz = random.choices(list(_SHAPES), list(_SHAPES.values()))[0]
    # A signal is its frequency, and the number of the first filter that it passes.
    signals, filters = set(), []
    for number in range(random.choice((2, 2, 3, 3, 4))):
        size = min(random.choice((2, 2, 3)), count)
        first = random.randint(0, count - size)
        slots = [CENTER_MHZ + slot * spacing_mhz for slot in range(first, first + size)]
        foreign = (random.choice(slots),) if random.random() < 0.3 else ()
        ours = []
        for mhz in (mhz for mhz in slots if mhz not in foreign):
            known = sorted(signal for signal in signals if signal[0] == mhz)
            ours.append(random.choice(known) if known and random.random() < 0.6 else (mhz, number))
        signals.update(ours)
        room_mhz = random.choice((least_room_mhz, max(least_room_mhz, 17_500)))
        span = (slots[0] + slots[-1]) // 2, slots[-1] - slots[0] + 2 * room_mhz
        filters.append((f"sc1f{number + 1}", *span, ours, foreign))
    order = sorted(signals)
    lasers = []
    for number, (mhz, _) in enumerate(order, start=1):
        tx, rx = random.sample(devices, 2)
        lasers.append(Laser(tx, f"OCH-1-{number}", mhz, rx))
    passbands = tuple(
        Passband(*head, tuple(map(order.index, ours)), foreign) for *head, ours, foreign in filters
    )
    return replace(
        schedule,
        superchannels=(Superchannel("sc1", tuple(lasers), passbands),),
        link=draw_link(random, len(lasers)),
        tuners={name: random.choice(("netconf", "gnmi")) for name in devices},
        resolutions={name: random.choice((25, 50, 50, 100, 125)) for name in devices},
    )


def _with_blows(random, schedule):
    """A move has more edits here, so the first blow may come later."""
    kinds = blow_kinds(schedule.telemetry, schedule.agents, powers=schedule.powers, is_real=False)
    if schedule.fallen is not None:
        # These would be falls of their own, and leave the run's part in doubt.
        kinds = {kind: n for kind, n in kinds.items() if kind not in ("line-loss", "level")}
    blows = random.choices(list(kinds), list(kinds.values()), k=random.randint(1, 6))
    more = random.choice((0, 0, 0, 2, 5, 12))
    drawn = draw_blows(random, blows, schedule.pace)
    return replace(schedule, blows=tuple(replace(b, passes=b.passes + more) for b in drawn))
