"""A profile: all that supertune knows of one platform. These are the keys of its file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from supertune_common.errors import PermanentError
from supertune_common.quality import Metric
from supertune_common.settings import AnyCase, Model
from supertune_common.units import Duration
from supertune_drivers._laser_settings import SettingKey, Values
from supertune_drivers._profiles.leaves import (
    FrequencyLeaf,
    Leaf,
    LeafChange,
    OrPath,
    PathText,
    PowerLeaf,
    Switch,
    as_list,
)
from supertune_drivers._profiles.login_rpc import LoginRpc
from supertune_drivers._profiles.patterns import (
    NAME,
    Step,
    Steps,
    Variables,
    bind,
    check_template,
    fill,
    fit,
    parse_steps,
    variables_of,
)

# The O band to the U band, 1260 to 1675 nm. Outside it, a frequency is in the wrong unit.
BAND_MHZ = (178_000_000, 238_000_000)
# In a path, this is a channel's whole name, and that is the index of a logical channel on it.
CHANNEL, LOGICAL_CHANNEL = "channel", "logical_channel"

_OneOrMore = BeforeValidator(as_list)
_OrNone = BeforeValidator(lambda value: None if value == "none" else value)
# ncclient's others change nothing that we use.
_Handler = Literal["alu", "huawei", "junos", "nexus", "sros"]
_Read = Annotated[Leaf, OrPath]


def _checked_uri(uri: str) -> str:
    if not (uri.isascii() and urlsplit(uri).scheme) or any(c in uri for c in ' "<>{}[]\\^`|'):
        raise ValueError("is not a URI; copy the YANG module's `namespace`")
    return uri


Namespaces = dict[str, Annotated[str, AfterValidator(_checked_uri)]]


class FineTuning(Model):
    """What a platform does when a laser is moved a little."""

    available: bool = Field(True, description="False where it only changes from grid to grid.")
    disable_first: bool = Field(False, description="It retunes only a port that is disabled.")
    reason: str = Field("", description="Why it cannot fine-tune in service, for messages.")
    range: _Read | None = Field(None, description="How far a laser tunes from a grid channel.")
    resolution: _Read | None = Field(None, description="Its finest step.")
    grid: _Read | None = Field(None, description="The spacing of its grid channels.")

    @property
    def parts(self) -> dict[str, Leaf]:
        leaves = {"range": self.range, "resolution": self.resolution, "grid": self.grid}
        return {part: leaf for part, leaf in leaves.items() if leaf}


def _checked_style(style: str) -> str:
    if style.lower() in ("none", "junos", "sros"):
        return style.lower()
    if not (leaf := re.fullmatch(rf"\{{(.+)\}}{NAME}", style)):
        raise ValueError("expected none, junos, sros, or a leaf such as '{urn:example}comment'")
    _checked_uri(leaf[1])
    return style


CommentStyle = Annotated[str, AfterValidator(_checked_style)]
COMMENT_STYLES = (
    "How a commit names its run: none, junos, sros, or the `{namespace}leaf` that it takes."
)


class NetconfHabits(Model):
    """What a platform needs over NETCONF, and cannot be seen to need."""

    login_rpc: LoginRpc | None = Field(
        None, description="The XML of a request that logs in, with `{username}` and `{password}`."
    )
    handler: _Handler | None = Field(
        None,
        description="The ncclient handler that knows what to advertise to it, the name of its SSH "
        "subsystem, and how to repair its replies.",
    )
    commit_comment: CommentStyle = Field("none", description=COMMENT_STYLES)
    save_to_startup: bool = Field(
        False, description="Copy running to startup after a run that changed a laser."
    )


class GnmiHabits(Model):
    """What a platform needs over gNMI, and cannot be seen to need."""

    state_target: str = Field("", description="The target that holds its state, if it has two.")
    config_target: str = Field("", description="The target that holds its configuration.")
    set_origin: str = Field("", description="The origin of a Set, if it is not that of a Get.")
    set_prefix: PathText | None = Field(
        None, description="What the paths of a Set start with, in place of `config_target`."
    )


class Profile(Model):
    """The keys of a profile file."""

    version: Annotated[Literal["2"], BeforeValidator(str)] = Field(
        description="The version of this file format."
    )
    title: str = Field("", description="The platform's name, for messages.")
    extends: Annotated[str, AnyCase] | None = Field(
        None, description="A shipped profile that supplies what this one leaves out."
    )
    recognised_by: Annotated[tuple[str, ...], _OneOrMore] = Field(
        (), description="Modules that only this platform advertises. `*` stands for any text."
    )
    namespaces: Namespaces = Field(
        default_factory=dict, description="The XML namespace of each YANG module in the paths."
    )
    channel: Annotated[tuple[Annotated[str, AfterValidator(check_template)], ...], _OneOrMore] = (
        Field(
            ("{channel}",),
            min_length=1,
            description="How a channel's name is made of keys, and then its other names.",
        )
    )
    repeat_keys_in: str | None = Field(
        None, pattern=f"^{NAME}$", description="A container in which each entry repeats its keys."
    )
    frequency: FrequencyLeaf | None = Field(None, description="A laser's frequency.")
    power: PowerLeaf | None = Field(None, description="Its launch power, in dBm.")
    switch: Annotated[Switch | None, _OrNone] = Field(
        None, description="What turns its port on and off, or `none`."
    )
    fine_tuning: FineTuning = Field(FineTuning(), description="Its limits, and where to read them.")
    metrics: dict[Metric, Annotated[tuple[_Read, ...], _OneOrMore]] = Field(
        default_factory=dict, description="The leaves that may hold each metric, best first."
    )
    assignments: PathText | None = Field(None, description="OpenConfig's, of logical channels.")
    alarms: PathText | None = Field(None, description="OpenConfig's list of alarms.")
    media_channels: PathText | None = Field(None, description="OpenConfig's media channels.")
    refresh_interval_s: Duration | None = Field(
        None, gt=0, description="How often its values change, unless a device's own key says."
    )
    netconf: NetconfHabits = Field(NetconfHabits(), description="Its habits over NETCONF.")
    gnmi: GnmiHabits = Field(GnmiHabits(), description="Its habits over gNMI.")

    def __hash__(self) -> int:
        return hash((self.title, self.frequency and self.frequency.path))

    def inheriting(self, parent: "Profile") -> Self:
        """With what it leaves out taken from its parent. A laser's settings stay in one model."""
        kept = {"title", "recognised_by", *self.model_fields_set}
        if self.frequency:
            kept |= {"channel", "repeat_keys_in", "power", "switch", "fine_tuning"}
        metrics = {
            metric: (*self.metrics.get(metric, ()), *parent.metrics.get(metric, ()))
            for metric in {**self.metrics, **parent.metrics}
        }
        taken = {name: value for name, value in parent if name not in kept}
        merged = {"metrics": metrics, "namespaces": parent.namespaces | self.namespaces}
        return self.model_copy(update=taken | merged)

    @property
    def laser(self) -> FrequencyLeaf:
        """`frequency`, which every profile has once it is loaded."""
        assert self.frequency is not None
        return self.frequency

    @property
    def power_leaf(self) -> PowerLeaf:
        """`power`, for a caller that cannot do without."""
        if self.power is None:
            raise PermanentError("its profile has no `power`, so no launch power can be tuned")
        return self.power

    @property
    def why_not_hitless(self) -> str | None:
        """Why this platform cannot fine-tune in service, or None if it may be able to."""
        tuning = self.fine_tuning
        if tuning.available and not tuning.disable_first:
            return None
        usual = "it retunes only a disabled port" if tuning.available else "it has no fine-tuning"
        return (
            f"{self.title or 'its platform'} cannot fine-tune in service: {tuning.reason or usual}"
        )

    def leaves(self) -> Iterator[tuple[Metric | str, Leaf]]:
        """Each leaf that is read, with its metric or the name of its part. The best come first."""
        yield from self.laser.parts.items()
        yield from self.fine_tuning.parts.items()
        for metric, leaves in self.metrics.items():
            yield from ((metric, leaf) for leaf in leaves)

    def variables(self, channel: str | None) -> Variables:
        """What fills this channel's paths, by whichever of its names it is called."""
        if channel is None:
            return {}
        # The first name may be the most general.
        for template in reversed(self.channel):
            if (found := fit(template, channel)) is not None:
                return {**found, CHANNEL: fill(self.channel[0], found) or channel}
        return {CHANNEL: channel}

    def own_name(self, channel: str) -> str:
        """The first of a channel's names, which is that of its settings."""
        return self.variables(channel)[CHANNEL]

    def names(self, channel: str) -> set[str]:
        """All that a channel is called."""
        variables = self.variables(channel)
        return {channel, *filter(None, (fill(template, variables) for template in self.channel))}

    def name_from(self, variables: Variables) -> str | None:
        """The channel whose path gave these variables."""
        return variables.get(CHANNEL) or fill(self.channel[0], variables)

    def frequency_paths(self, channel: str | None) -> list[Steps]:
        variables = self._complete(channel)
        return [bind(leaf.steps, variables) for leaf in self.laser.parts.values()]

    def setting_paths(self, keys: Iterable[SettingKey] | None) -> list[Steps]:
        """The configuration that holds these settings (None: all, of every channel)."""
        if keys is None:
            powers = [bind(self.power.steps, {})] if self.power else []
            return [*self.frequency_paths(None), *powers]
        paths = []
        for key in keys:
            if key.is_power:
                paths.append(bind(self.power_leaf.steps, self._complete(key.channel)))
            else:
                paths += self.frequency_paths(key.channel)
        return paths

    def limit_paths(self, channel: str | None) -> list[Steps]:
        variables = self._complete(channel)
        return [bind(leaf.steps, variables) for leaf in self.fine_tuning.parts.values()]

    def quality_paths(self, channel: str | None) -> list[Steps]:
        """The state that holds a channel's metrics, apart from what only an RPC returns."""
        variables = self.variables(channel)
        asked = [_asked(leaf) for leaf in self._metric_leaves(variables) if not leaf.rpc]
        asked += [parse_steps(self.assignments)] if self.assignments else []
        return list(dict.fromkeys(bind(steps, variables) for steps in asked))

    def quality_rpcs(self, channel: str | None) -> list[Step]:
        """The RPCs that return a channel's metrics, each with its input as its keys."""
        variables = self.variables(channel)
        rpcs = (parse_steps(leaf.rpc) for leaf in self._metric_leaves(variables) if leaf.rpc)
        return list(dict.fromkeys(bind(rpc, variables)[-1] for rpc in rpcs))

    def edit(
        self, values: Values, bases_mhz: Mapping[SettingKey, Fraction] | None
    ) -> list[LeafChange]:
        """The changes that set these, in their order. Raises what no device would take.

        `bases_mhz` is what the device holds. Without it, an offset is only described.
        """
        changes = []
        for key, value in values.items():
            if key.is_power:
                changes += self._set_power(key.channel, value)
            else:
                base_mhz = None if bases_mhz is None else bases_mhz[key]
                changes += self._retune(key.channel, round(value), base_mhz)
        return changes

    def _set_power(self, channel: str, dbm: float) -> list[LeafChange]:
        leaf, what = self.power_leaf, f"{dbm:g} dBm for {channel!r}"
        if not leaf.min_dbm <= dbm <= leaf.max_dbm:
            raise PermanentError(
                f"{what} is outside the model's {leaf.min_dbm:g} to {leaf.max_dbm:g} dBm; "
                "check `power` and `power_range`"
            )
        if dbm == leaf.unset_dbm:
            raise PermanentError(f"{what} would be ignored, since it stands for no power there")
        if (text := leaf.spell(Fraction(str(dbm)))) is None:
            raise PermanentError(
                f"{what} falls between the model's steps of {float(leaf.digit):g} dB; "
                "check the device's `power_resolution`"
            )
        return leaf.changes(self._complete(channel), text)

    def _retune(self, channel: str, mhz: int, base_mhz: Fraction | None) -> list[LeafChange]:
        if not self.fine_tuning.available:
            raise PermanentError(f"{self.why_not_hitless}; supertune only reads it")
        # A device takes any number that fits the leaf's type.
        if not BAND_MHZ[0] < mhz < BAND_MHZ[1]:
            raise PermanentError(
                f"{mhz} MHz for {channel!r} is in no optical band; check the plan's units"
            )
        if base_mhz is None and self.laser.base:
            words = f"{mhz} MHz less the base, in units of {self.laser.unit or 'MHz'}"
            *beside, own = self.laser.changes(self._complete(channel), words)
            return [*beside, own._replace(type="string")]
        if (text := self.laser.spell(mhz - (base_mhz or Fraction()))) is None:
            raise PermanentError(
                f"{mhz} MHz for {channel!r} falls between the model's steps of "
                f"{float(self.laser.digit):g} MHz; check the device's `resolution`"
            )
        return self.laser.changes(self._complete(channel), text)

    def turn(self, channel: str, *, on: bool, logical_channel: str = "") -> LeafChange:
        """OpenConfig's switch is that of the logical channel which is assigned to the laser."""
        if self.switch is None:
            raise PermanentError("its profile has no `switch`, so no port can be disabled")
        return self.switch.change(
            {**self._complete(channel), LOGICAL_CHANNEL: logical_channel}, on=on
        )

    def _complete(self, channel: str | None) -> Variables:
        """The variables of a name that must be a laser's."""
        variables = self.variables(channel)
        if channel is not None and not variables.keys() >= variables_of(self.laser.steps):
            form = self.channel[0].replace("{", "<").replace("}", ">")
            raise PermanentError(f"channel {channel!r} must have the form {form} with this profile")
        return variables

    def _metric_leaves(self, variables: Variables) -> Iterable[Leaf]:
        """Without those that a name of this form cannot have."""
        known = {*variables, LOGICAL_CHANNEL}
        read = (leaf for leaves in self.metrics.values() for leaf in leaves)
        every = (each for leaf in read for each in (leaf, *leaf.flags))
        return (leaf for leaf in every if not variables or variables_of(leaf.steps) <= known)


def _asked(leaf: Leaf) -> Steps:
    """Vendors put OpenConfig's metrics in containers of their own, so ask for all that is near."""
    steps = leaf.steps
    entry = next((depth for depth, step in enumerate(steps) if step.keys), len(steps))
    return steps[: entry + 2] if leaf.is_openconfig else steps
