"""A seed becomes a schedule: a network, its agents, and the blows that they will take."""

from dataclasses import dataclass, field
from random import Random

from supertune_sim._plant import WritePoint
from tests.chaos.links import Link, draw_link
from tests.chaos.powers import Powers

CENTER_MHZ, SYMBOL_RATE_MHZ = 193_100_000, 32_000
# What the signal `fallen` loses.
FALL_DB = 2.0
_PITCH_MHZ = 200_000
# Subchannels, their spacing and the filter's width, and how often each is drawn. The last two
# start just clear of the limits on a gap and on the distance to a filter's edge.
_SHAPES = {
    (2, 35_000, 70_000): 25,
    (3, 35_000, 105_000): 40,
    (4, 35_000, 140_000): 10,
    (2, 17_000, 70_000): 15,
    (2, 35_000, 52_000): 10,
}

# Each kind of blow, and how often it is drawn.
_ON_AGENTS = {"sigkill": 4, "sigstop": 2, "sigterm": 1, "abort": 1}
_ON_WRITES = {"lose-reply": 3, "refuse": 2, "ignore": 2, "lock": 2, "stall": 2, "manual": 2}
_ON_SAMPLES = {"dark": 2, "freeze": 2, "skew": 1, "line-loss": 2, "not-hitless": 1}
_ANYWHERE = _ON_AGENTS | _ON_WRITES | _ON_SAMPLES | {"reboot": 3}
_ON_ETCD = {"etcd-leader": 5, "etcd-quorum": 5}
_ON_ETCD_IN_MEMORY = {"etcd-partition": 4, "etcd-lose-reply": 4}
_ON_POWERS = {"manual-power": 4, "power-not-hitless": 1, "level": 1}
# What a person does takes no time.
AT_ONCE = {"manual", "abort", "pause", "timed-pause", "rollback", "forced-rollback", "reload"}
AT_ONCE |= {"disable", "manual-power"}


@dataclass(frozen=True)
class Pace:
    sample_s: float
    silence_s: float
    lease_s: int
    timeout_s: float
    # The shortest and the longest blow.
    blow_s: tuple[float, float]
    # The time that an agent may take from hearing a sample to acting on it.
    reaction_s: float
    # For a run to end, or for the agents to come to rest.
    patience_s: float
    poll_s: float

    @property
    def settle_s(self):
        return 2 * self.sample_s

    @property
    def window_s(self):
        return 3 * self.sample_s


VIRTUAL = Pace(2.0, 8.0, 10, 30.0, (0.5, 150.0), reaction_s=1.0, patience_s=900.0, poll_s=4.0)
REAL = Pace(0.1, 2.0, 4, 3.0, (0.3, 7.0), reaction_s=3.0, patience_s=120.0, poll_s=0.3)


@dataclass(frozen=True)
class Laser:
    device: str
    channel: str
    planned_mhz: int
    # The device of its receiver, and of the far laser if there is one.
    receiver: str


@dataclass(frozen=True)
class Passband:
    name: str
    center_mhz: int
    width_mhz: int
    # The numbers of the lasers whose light passes it, and where somebody else's channels are.
    signals: tuple[int, ...]
    foreign_mhz: tuple[int, ...] = ()


@dataclass(frozen=True)
class Superchannel:
    """What a run tunes. With several passbands it is a group."""

    name: str
    lasers: tuple[Laser, ...]
    passbands: tuple[Passband, ...]

    @property
    def is_group(self):
        return len(self.passbands) > 1


@dataclass(frozen=True)
class Blow:
    """It falls `delay_s` after the devices have seen `passes` requests reach `point`."""

    kind: str
    point: WritePoint
    passes: int
    delay_s: float
    duration_s: float
    # Settles its target and its size.
    seed: int


@dataclass(frozen=True)
class Schedule:
    seed: int
    is_real: bool
    agents: int
    # "live", or why nothing may be written: "observe" or "unproven", which is without `hitless`.
    mode: str
    superchannels: tuple[Superchannel, ...]
    link: Link
    # By device. A `netconf` one has locks and confirmed commit, and a `gnmi` one neither.
    tuners: dict[str, str]
    resolutions: dict[str, int]
    # What carries samples: "gnmi", "mqtt", or "own" for each device's tuning protocol.
    telemetry: str
    max_step_mhz: int
    range_mhz: int
    # Of `min_snr` under the worst subchannel's true start. A negative one makes a rescue.
    headroom_db: float
    objective: str
    optimizer: str
    max_measurements: int
    runs: int
    # Whether a person answers a hold with `resume`.
    accepts_changes: bool
    blows: tuple[Blow, ...]
    # Whether a person resumes a superchannel that has stopped after harm.
    lifts_stops: bool
    powers: Powers | None = None
    # The signal whose fall starts the only run, in place of a person.
    fallen: int | None = None
    # The rest is for lifetimes. `triggers` has the keys of each superchannel's.
    triggers: dict = field(default_factory=dict)
    runs_at_once: int = 4
    # Whether receivers report uncorrectable blocks.
    counts_blocks: bool = False
    # Whether the second superchannel watches a receiver of the first.
    shares_receiver: bool = False
    # What a reload may change, besides `mode` and `range_mhz`. Pins go by channel.
    pinned: frozenset = frozenset()
    plan_shift_mhz: int = 0
    name_suffix: str = ""
    device_suffix: str = ""
    days: tuple = field(default=(), repr=False)

    @property
    def pace(self):
        return REAL if self.is_real else VIRTUAL

    def is_hitless(self, device, kind):
        return self.mode != "unproven" and not (
            self.powers and (device, kind) in self.powers.barred
        )

    def neighbours(self, superchannel):
        """The receivers of another superchannel that this one watches."""
        is_watcher = self.shares_receiver and superchannel == self.superchannels[1]
        laser = self.superchannels[0].lasers[-1]
        return [(laser.receiver, laser.channel)] if is_watcher else []


def draw(seed, *, is_real=False):
    random = Random(f"{is_real}/{seed}")
    devices = ["west", "east", "north"][: random.choice((2, 2, 3))]
    agents = random.choices((1, 2, 3), (75, 17, 8))[0]
    telemetry = random.choice(("own", "gnmi", "mqtt"))
    kinds = blow_kinds(telemetry, agents, is_real=is_real)
    blows = random.choices(list(kinds), list(kinds.values()), k=random.choice((1, 2, 3, 4, 5, 6)))
    superchannels = draw_superchannels(random, devices)
    return Schedule(
        seed=seed,
        is_real=is_real,
        agents=agents,
        mode=random.choices(("live", "observe", "unproven"), (98, 1, 1))[0],
        superchannels=superchannels,
        link=draw_link(random, len(superchannels[0].lasers)),
        tuners={name: random.choice(("netconf", "gnmi")) for name in devices},
        resolutions={name: random.choice((25, 50, 50, 100, 125)) for name in devices},
        telemetry=telemetry,
        max_step_mhz=random.choice((250, 330, 500, 500, 1000)),
        range_mhz=random.choice((700, 1500, 3000)),
        headroom_db=random.choice((-1.0, 0.5, 1.5, 4.0, 4.0)),
        objective=random.choice(("min", "min", "mean")),
        optimizer=random.choices(("wild", "subgradient", "guided"), (88, 6, 6))[0],
        max_measurements=random.randint(3, 6),
        runs=random.choice((1, 1, 2)),
        accepts_changes=random.random() < 0.5,
        blows=tuple(draw_blows(random, blows, REAL if is_real else VIRTUAL)),
        lifts_stops=random.random() < 0.75,
    )


def blow_kinds(telemetry, agents, *, is_real, powers=None):
    """Those that can fall, and how often each is drawn."""
    kinds = _ANYWHERE | ({"broker": 6} if telemetry == "mqtt" else {})
    kinds |= {} if is_real else {"disk-full": 2}
    if agents > 1:
        kinds |= _ON_ETCD | ({} if is_real else _ON_ETCD_IN_MEMORY)
    return kinds | (_ON_POWERS if powers else {})


def draw_superchannels(random, devices, count=None):
    size, spacing_mhz, width_mhz = random.choices(list(_SHAPES), list(_SHAPES.values()))[0]
    superchannels = []
    for number in range(count or 1 + (random.random() < 0.12)):
        center_mhz, lasers = CENTER_MHZ + number * _PITCH_MHZ, []
        for i in range(size):
            planned_mhz = center_mhz + (2 * i + 1 - size) * spacing_mhz // 2
            tx, rx = random.sample(devices, 2)
            lasers.append(Laser(tx, f"OCH-{number + 1}-{i + 1}", planned_mhz, rx))
        passband = Passband(f"sc{number + 1}", center_mhz, width_mhz, tuple(range(size)))
        superchannels.append(Superchannel(passband.name, tuple(lasers), (passband,)))
    return tuple(superchannels)


def draw_blows(random, kinds, pace):
    """Each follows the one before closely, so that many strike the way back."""
    passes, (shortest_s, longest_s) = random.choice((1, 1, 2, 2, 3, 4, 6)), pace.blow_s
    for kind in kinds:
        point = random.choices(list(WritePoint), (3, 3, 3, 1))[0]
        delay_s = random.choice((0, 0, random.uniform(0, 6 * pace.sample_s)))
        duration_s = shortest_s * (longest_s / shortest_s) ** random.random()
        yield Blow(kind, point, passes, delay_s, duration_s, random.getrandbits(32))
        passes += random.choice((0, 0, 1, 1, 2, 3))
