"""Takes a wider look at a device that failed `check --connect`, and names the key to correct."""

import asyncio
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel

from supertune._discovery.platforms import fitting_profile
from supertune._discovery.sources import Source
from supertune._run.receivers import SampleBuffer
from supertune._site.site import Site
from supertune_common.errors import LoginRefusedError, SupertuneError
from supertune_common.login_guard import without_wait
from supertune_common.port import Port
from supertune_common.quality import Metric
from supertune_common.settings import Key, key_name
from supertune_drivers import Discoverable
from supertune_drivers.internal.capture import (
    Explanation,
    ListensWidely,
    Recorder,
    Transcript,
    nearest,
)
from supertune_drivers.internal.profiles import ProfileSettings

# A driver's calls have deadlines, but a third party's may be long.
_LOOK_S = 120.0


@dataclass(frozen=True)
class SilentReceiver:
    """These fields are those of `check --json`."""

    superchannel: str
    receiver: str
    device: str
    channel: str
    cause: str
    # Its place in the file, or None where no key would help.
    key: str | None
    cure: str
    nearest: list[str]
    # None where the driver records nothing.
    asked: str | None
    came_back: str | None


class Examiner:
    def __init__(self, site: Site, recorders: Mapping[str, Recorder]) -> None:
        self._site, self._recorders = site, recorders
        self._transcripts: dict[str, Transcript] = {}
        self._channels: dict[str, Mapping[str, int | None]] = {}
        self._described: set[str] = set()

    async def look_at(self, devices: Collection[str]) -> None:
        await asyncio.gather(
            *(self._look_at(name) for name in devices if name not in self._channels)
        )

    async def _look_at(self, name: str) -> None:
        device, settings = self._site.devices[name], self._site.config.devices[name]
        recorder, platform = self._recorders.get(name), None
        self._channels[name] = {}
        if recorder and recorder.answered_at is None:
            return
        listened = recorder.exchanges() if recorder else []
        with suppress(TimeoutError):
            async with asyncio.timeout(_LOOK_S):
                with suppress(SupertuneError):
                    if isinstance(device, Discoverable):
                        self._channels[name] = (await device.inventory()).frequencies_mhz
                with suppress(SupertuneError):
                    if isinstance(device, ListensWidely):
                        if not any(exchange.topic for exchange in listened):
                            await device.listen_widely()
                    elif recorder:
                        platform = await fitting_profile(Source(name, settings, {}, ()))
        if recorder and isinstance(settings, ProfileSettings):
            later = recorder.exchanges()[len(listened) :]
            self._transcripts[name] = Transcript(
                settings, listened, later, self._channels[name], platform
            )

    def with_cure(self, device: str, error: SupertuneError, lasers: Collection[str] = ()) -> str:
        """A device's error, with the right profile, or the nearest names for these lasers."""
        if isinstance(error, LoginRefusedError):
            return without_wait(error)
        transcript, channels = self._transcripts.get(device), self._channels.get(device, {})
        lines = [str(error)]
        if transcript and not any(channels.values()) and (wrong := transcript.other_profile()):
            lines += [wrong.cause, f"devices.{device}.profile: {wrong.cure}"]
        else:
            lines += [
                f"the nearest names to {name!r} are {', '.join(nearest(name, channels))}"
                for name in lasers
                if self.lacks(device, name)
            ]
        return "\n  ".join(lines)

    def lacks(self, device: str, channel: str) -> bool:
        """Whether the device lists its channels, and not this one. That may be why it refused."""
        settings, channels = self._site.config.devices[device], self._channels.get(device)
        if isinstance(settings, ProfileSettings):
            channel = settings.model.own_name(channel)
        return bool(channels and channel not in channels)

    def darkness(self, group: str, member: SampleBuffer) -> str:
        name, why = member.feed.name, None
        settings, recorder = self._site.config.devices[name], self._recorders.get(name)
        if recorder and isinstance(settings, ProfileSettings):
            if name not in self._transcripts:
                self._transcripts[name] = Transcript(settings, recorder.exchanges())
            why = self._transcripts[name].why_invalid(member.channel)
        return f"{group}: {member.name} is dark or has no data" + (f" ({why})" if why else "")

    def silence(self, group: str, member: SampleBuffer) -> SilentReceiver:
        device, keys = member.feed.name, self._site.config.keys_of(group)
        metric = None if keys.metric == "auto" else Metric(keys.metric)
        transcript = self._transcripts.get(device)
        found = (
            transcript.explain(member.channel, metric)
            if transcript
            else self._guess(member, metric)
        )
        place: Key = ("devices", device, found.key)
        members = self._site.config.members_of[group]
        if found.key == "metric":
            stating = (name for name, one in members.items() if one.metric != "auto")
            place = ("superchannels", next(stating, next(iter(members))), "metric")
        elif found.key == "channel":
            # The receiver of the reverse direction may be named only as a `tx`.
            port = Port(device, member.channel)
            places = [at for name, one in members.items() for at in _places(one, port, (name,))]
            first = min(places, key=lambda at: "tx" in at[1:], default=(group,))
            place = ("superchannels", *first, "channel")
        return SilentReceiver(
            *(group, member.name, device, member.channel, found.cause),
            key=key_name(place) if found.key else None,
            cure=found.cure,
            nearest=found.nearest,
            asked=transcript.asked() if transcript else None,
            came_back=transcript.came_back() if transcript else None,
        )

    def _guess(self, member: SampleBuffer, metric: Metric | None) -> Explanation:
        """Without the messages, there are only the samples and the inventory to go by."""
        device = member.feed.name
        if metric and member.offers:
            cause = f"it reports {', '.join(sorted(member.offers))}, but no {metric}"
            return Explanation(cause, "metric", "name one of those, or leave it out")
        if device in self._recorders:
            return Explanation("the device never answered", "host", "check it, and the route")
        names = nearest(member.channel, self._channels.get(device, ()))
        if member.channel in names:
            cause = "the device has this channel, but its driver gave no quality for it"
            return Explanation(cause, "sample_interval", "check that it reports this often")
        cure = "check its channel name" + (f"; the nearest are {', '.join(names)}" if names else "")
        return Explanation("its driver gave nothing under this name", "channel", cure, names)

    def describe(self, silent: SilentReceiver) -> str:
        """What a device was asked, and what it sent, is told with the first of its receivers."""
        lines = [f"{silent.superchannel}: {silent.receiver} sent no sample: {silent.cause}"]
        if silent.asked and silent.device not in self._described:
            self._described.add(silent.device)
            lines += [f"asked: {silent.asked}", f"came back: {silent.came_back}"]
        return "\n  ".join([*lines, f"{silent.key}: {silent.cure}" if silent.key else silent.cure])


def _places(node: object, port: Port, above: Key = ()) -> Iterator[Key]:
    """Where a block of keys names this port."""
    if getattr(node, "port", None) == port:
        yield above
    elif isinstance(node, BaseModel):
        for name, field in type(node).model_fields.items():
            yield from _places(getattr(node, name), port, (*above, field.alias or name))
    elif isinstance(node, tuple | list):
        for index, item in enumerate(node):
            yield from _places(item, port, (*above, index))
