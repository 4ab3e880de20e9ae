"""What a schedule that tunes launch power adds. Powers are whole hundredths of a dB or dBm."""

from dataclasses import dataclass

PER_DB = 100
FREQUENCY, POWER = "frequency", "power"


@dataclass(frozen=True)
class Powers:
    range: int
    max_step: int
    # By device.
    resolutions: dict[str, int]
    # Of each subchannel: its `power`, or none if the file states none, and each end's start.
    plans: tuple[int, ...]
    starts: tuple[tuple[int, int], ...]
    # How much stronger than its setpoint a transmitter may be, or weaker.
    spread_db: float
    # The line undoes each change of power after this time.
    level_after_s: float | None
    # Pairs of a device and the kind of setting that it is not hitless for.
    barred: frozenset


def draw_powers(random, devices, size):
    span, step = random.choice((30, 100, 200, 200)), random.choice((25, 50, 50, 100))
    grids = [grid for grid in (1, 10, 10, 10, 25, 50) if grid <= step]
    plans = tuple(random.choice((-200, -200, -200, -100, 0)) for _ in range(size))
    is_on_plan = random.random() < 0.6

    def start(plan):
        return plan if is_on_plan else plan + random.randint(-30, 30)

    kind = random.choices((None, FREQUENCY, POWER), (80, 12, 8))[0]
    barred = random.sample(devices, random.choice((1, len(devices)))) if kind else ()
    return Powers(
        range=span,
        max_step=step,
        resolutions={name: random.choice(grids) for name in devices},
        plans=plans if random.random() < 0.6 else (),
        starts=tuple((start(plan), start(plan)) for plan in plans),
        spread_db=random.choice((0.0, 1.0, 2.0)),
        level_after_s=random.choice((1.0, 25.0, 200.0)) if random.random() < 0.2 else None,
        barred=frozenset((name, kind) for name in barred),
    )
