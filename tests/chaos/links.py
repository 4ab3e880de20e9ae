"""What stands at the receiving end of a schedule's superchannels, and where its lasers start."""

from dataclasses import dataclass

ONE_WAY, FAR_ENDS, WATCHED, TWO_WAY = "one-way", "far-end", "watched far-end", "two-way"
MAX_WATCH_LOSS_DB = 0.5

_KINDS = {ONE_WAY: 35, FAR_ENDS: 13, WATCHED: 12, TWO_WAY: 40}
# A receiver's carrier offset as a multiple of the true one, and how often each is drawn.
_SIGNS = {0: 30, 1: 45, -1: 25}
_LIMITS_MHZ = (200, 400, 400, 700, 700, 1200, 3000)
_DRIFT_MHZ = (500, 1000)
# Less than any shape has to spare, so that a run may start.
_APART_MHZ = 400


@dataclass(frozen=True)
class Start:
    """One subchannel's two lasers: each setpoint less the plan, and each light less that."""

    near_mhz: int
    far_mhz: int
    near_drift_mhz: int
    far_drift_mhz: int


@dataclass(frozen=True)
class Link:
    kind: str
    # Of the carrier offsets that receivers report: 1, -1, or 0 where they report none.
    sign: int
    max_offset_mhz: int
    starts: tuple[Start, ...]

    @property
    def has_far_lasers(self):
        return self.kind != ONE_WAY

    @property
    def has_way_back(self):
        """Whether the far lasers' light reaches receivers."""
        return self.kind in (WATCHED, TWO_WAY)

    @property
    def follows(self):
        """Whether each far laser has to keep its distance from the near one."""
        return self.kind in (FAR_ENDS, WATCHED) or (self.kind == TWO_WAY and not self.sign)


def draw_link(random, size):
    kind = random.choices(list(_KINDS), list(_KINDS.values()))[0]
    sign = random.choices(list(_SIGNS), list(_SIGNS.values()))[0]
    limit_mhz, is_on_plan = random.choice(_LIMITS_MHZ), random.random() < 0.7
    starts = tuple(_start(random, limit_mhz, is_on_plan) for _ in range(size))
    return Link(kind, sign, limit_mhz, starts)


def _start(random, limit_mhz, is_on_plan):
    """The carrier offset starts well inside its limit, just inside it or just past it."""
    near_mhz = 0 if is_on_plan else random.randint(-60, 60)
    apart_mhz = 0 if is_on_plan else round(min(limit_mhz, _APART_MHZ) * random.uniform(-1, 1))
    sizes_mhz = (random.randint(0, limit_mhz // 2), limit_mhz + random.randint(-200, 100))
    offset_mhz = random.choice((-1, 1)) * random.choices(sizes_mhz, (3, 2))[0]
    drift_mhz = random.choice((-1, 1)) * random.randint(*_DRIFT_MHZ)
    return Start(near_mhz, near_mhz - apart_mhz, drift_mhz, drift_mhz + apart_mhz - offset_mhz)
