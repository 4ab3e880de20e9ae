"""Writes the draft configuration, with a comment on each guess."""

import math
from collections.abc import Iterator
from pathlib import Path

from supertune._config.layers import variable_name
from supertune._config.superchannel import DEFAULT_DIP_DB, SuperchannelSettings
from supertune._config.yaml_text import comment, entry, flow
from supertune._discovery.carriers import Carrier, End
from supertune._discovery.superchannels import GROUP_NAME, DraftSuperchannel, Network
from supertune._discovery.survey import Survey
from supertune_common.quality import Metric
from supertune_common.units import DURATION, FREQUENCY, SPAN
from supertune_drivers.internal.profiles import ProfileSettings

_MAX_STEP_MHZ: int = SuperchannelSettings.model_fields["max_step_mhz"].default
_RANGE_MHZ: int = SuperchannelSettings.model_fields["range_mhz"].default
# Values that are this much slower than asked for need `refresh_interval`.
_SLOW = 1.5
_SETTLE_PERIODS, _WINDOW_PERIODS = 2, 3

_HEAD = """\
# A draft by `supertune discover`. Check each line marked GUESS against your network.
# Every key is explained by `supertune schema --reference`.

mode: observe  # reads, and never writes"""
_GROUPS = """\
# GUESS: which carriers pass each media channel. Where several use one frequency, that rests on the
# names of devices and media channels. Check each superchannel's subchannels against your routes.
groups:"""


def draft(network: Network, state_dir: Path | None) -> str:
    """A configuration that is valid as it stands, given at least one group."""
    lines = [_HEAD]
    if state_dir:
        lines.append(entry(0, "state_dir", str(state_dir)))
    lines += ["", "# No device is marked hitless. That is for you to say, after `commission`."]
    lines.append("# One that is not can be tuned with outages: `optimize --out-of-service`.")
    lines.append("devices:")
    for survey in network.surveys:
        lines += _device(survey, network)
    lines += ["", "superchannels:"]
    for group in network.groups:
        lines += _superchannel(group)
    if network.members:
        lines += ["", _GROUPS, f"  {GROUP_NAME}:", *(f"    - {flow(n)}" for n in network.members)]
    if network.left_out:
        lines += ["", "# Left out:", *(comment(0, f"  {line}") for line in network.left_out)]
    return "\n".join(lines) + "\n"


def slow_refresh_s(survey: Survey) -> float | None:
    """The measured refresh period, where it is longer than the sample interval."""
    refresh_s = survey.refresh_s
    if refresh_s and refresh_s > _SLOW * survey.source.settings.sample_interval_s:
        return _rough(refresh_s)
    return None


def _device(survey: Survey, network: Network) -> Iterator[str]:
    source = survey.source
    if survey.error:
        yield comment(1, f"Not fully read: {survey.error}")
    for shelf in network.shelves:
        if survey in shelf.surveys and shelf.name != survey.name:
            yield comment(1, f"GUESS: this is the same shelf as {shelf.name}.")
    yield f"  {flow(survey.name)}:"
    slow_s = slow_refresh_s(survey)
    for key, value in source.keys.items():
        if not (slow_s and key == "refresh_interval"):
            yield entry(2, key, value)
    for key in source.withheld:
        variable = variable_name("devices", survey.name, *key.split("."))
        has_file = f"{key.rpartition('.')[2]}_file" in type(source.settings).model_fields
        cure = f"add `{key}_file`, or set {variable}" if has_file else f"set {variable}"
        yield comment(2, f"Its {key} was not copied: {cure}.")
    if survey.tunes and "resolution" not in source.keys and _is_tuned(survey, network):
        reported_mhz = survey.reported_resolution_mhz
        note = "fits what its lasers report" if reported_mhz else "GUESS: the laser's finest step"
        yield entry(2, "resolution", SPAN.show(_resolution_mhz(survey)), note)
    if isinstance(source.settings, ProfileSettings) and source.settings.model.why_not_hitless:
        yield comment(2, f"{source.settings.model.why_not_hitless}.")
    tuned = (
        signal.tx for group in network.groups if _has_powers(group) for signal in group.signals
    )
    if any(end.shelf.tuner is survey for end in tuned):
        yield comment(2, "hitless_power: true  # once `commission --power` has shown it")
    if slow_s:
        yield entry(2, "refresh_interval", DURATION.show(slow_s), "measured")
    elif not survey.refresh_s and any(channel.is_lit for channel in survey.channels.values()):
        yield comment(2, "Its SNR hardly changed. If it repeats values, set `refresh_interval`.")


def _resolution_mhz(survey: Survey) -> int:
    return survey.reported_resolution_mhz or survey.source.settings.resolution_mhz


def _is_tuned(survey: Survey, network: Network) -> bool:
    return any(shelf.tuner is survey and shelf.channels for shelf in network.shelves)


def _superchannel(group: DraftSuperchannel) -> Iterator[str]:
    low_mhz, high_mhz = group.edges_mhz
    if media := group.media_channel:
        center_note = width_note = f"from media channel {media.name} of {media.device}"
    else:
        yield comment(1, "GUESS: grouped by spacing alone, as no media channel holds them.")
        center_note = "GUESS: the middle of the carriers"
        width_note = "GUESS: half a spacing past the outer carriers; give the filter's 3 dB width"
    yield f"  {flow(group.name)}:"
    yield entry(2, "center", FREQUENCY.show((low_mhz + high_mhz) // 2), center_note)
    yield entry(2, "width", SPAN.show(high_mhz - low_mhz), width_note)
    yield entry(2, "symbol_rate", f"{group.symbol_rate_gbd} GBd", "GUESS: from the spacing")
    yield "    roll_off: 0.1  # GUESS"
    receivers = [signal.rx for signal in group.signals]
    if not all(end.reports(Metric.SNR) for end in receivers):
        yield entry(2, "modulation", "qpsk", "GUESS: needed to turn Q or BER into SNR")
    worst_db = min(end.snr_db or math.inf for end in receivers)
    yield comment(2, f"Set `min_snr` from your FEC limit. The worst SNR is {worst_db:.1f} dB now,")
    yield comment(2, f"and without a floor a run may dip {DEFAULT_DIP_DB:g} dB under that.")
    period_s = max(_period_s(end.listener) for end in receivers if end.listener)
    for key, periods in (("settle", _SETTLE_PERIODS), ("window", _WINDOW_PERIODS)):
        note = f"GUESS: {periods} samples; `commission` measures it"
        yield entry(2, key, DURATION.show(_rough(periods * period_s)), note)
    yield from _range(group)
    if _has_powers(group):
        yield comment(2, "power_range: 2 dB  # tunes launch powers too, and holds their total")
    yield from _both_directions(group) if group.bidirectional else _watch(group)
    yield "    subchannels:  # GUESS: each is planned where its laser is now"
    for carrier in group.carriers:
        yield from _subchannel(carrier)
        yield from _reverse(carrier) if group.bidirectional else _far_end(carrier)
        yield from _pinned(carrier)
    for mhz in group.unknown_mhz:
        yield f"      - frequency: {FREQUENCY.show(mhz)}"
        yield entry(4, "pinned", True, "GUESS: if it is one of yours, give its tx and rx instead")


def _range(group: DraftSuperchannel) -> Iterator[str]:
    ends = [end for carrier in group.carriers for end in (carrier.tx, carrier.rx)]
    lasers = (tuner.channels.get(end.channel) for end in ends if (tuner := end.shelf.tuner))
    range_mhz = min((c.limits.range_mhz for c in lasers if c and c.limits.range_mhz), default=None)
    if range_mhz and range_mhz < _RANGE_MHZ:
        yield entry(2, "range", SPAN.show(range_mhz), "the most that its lasers report")


def _has_powers(group: DraftSuperchannel) -> bool:
    """Whether power can be moved from one of its lasers to another."""
    return len(group.carriers) > 1 and all(one.tx.power_dbm is not None for one in group.signals)


def _both_directions(group: DraftSuperchannel) -> Iterator[str]:
    note = "GUESS: each port's one laser sends, and is its local oscillator"
    yield entry(2, "bidirectional", True, note)
    near = dict.fromkeys(carrier.tx.shelf.name for carrier in group.carriers)
    far = dict.fromkeys(carrier.rx.shelf.name for carrier in group.carriers)
    if len(near) > 1 and len(far) > 1 and not group.network_rate_gbd:
        yield comment(2, f"GUESS: one end is {', '.join(near)}; the other is {', '.join(far)}.")
        yield comment(2, "Every `tx` must be at the same end.")
    blind = [str(n) for n, c in enumerate(group.carriers, 1) if not c.reports_carrier_offset]
    if blind:
        which = "" if len(blind) == len(group.carriers) else f" of subchannel {' or '.join(blind)}"
        yield comment(2, f"No receiver{which} reports a carrier offset, so the agent keeps")
        yield comment(2, "the difference between the two lasers of such a pair as it is.")


def _watch(group: DraftSuperchannel) -> Iterator[str]:
    # A laser that is also a local oscillator puts the opposite direction at risk too.
    if watched := [c.tx for c in group.carriers if c.rx != c.tx and c.tx.snr_db is not None]:
        yield "    watch:  # GUESS: the opposite direction, which the same lasers serve"
        yield from (f"      - {_receiver(end)}" for end in watched)


def _subchannel(carrier: Carrier) -> Iterator[str]:
    yield f"      - frequency: {FREQUENCY.show(carrier.frequency_mhz)}"
    if carrier.tx.power_dbm is not None:
        yield f"        power: {carrier.tx.power_dbm:g} dBm"
    yield f"        tx: {_laser(carrier.tx)}"
    yield f"        rx: {_receiver(carrier.rx)}  {comment(0, f'GUESS: {carrier.grounds}')}"


def _reverse(carrier: Carrier) -> Iterator[str]:
    back = carrier.reversed()
    has_own_power = back.tx.power_dbm not in (None, carrier.tx.power_dbm)
    if any(_laser(end) != _receiver(end) for end in (back.tx, back.rx)):
        yield "        reverse:  # one device tunes a port, and another reads it"
        yield f"          tx: {_laser(back.tx)}"
        yield f"          rx: {_receiver(back.rx)}"
    elif has_own_power:
        yield "        reverse:"
    if has_own_power:
        yield f"          power: {back.tx.power_dbm:g} dBm"
    if (apart_mhz := abs(back.frequency_mhz - carrier.frequency_mhz)) > _RANGE_MHZ:
        cure = "Put in the planned frequency, or raise `range`."
        yield comment(4, f"{back.tx} is set {SPAN.show(apart_mhz)} away. {cure}")


def _far_end(carrier: Carrier) -> Iterator[str]:
    rx = carrier.rx
    if carrier.has_far_end:
        note = "GUESS: the receiver is tuned by this frequency, so it moves along"
        yield f"        far_end: {_laser(rx)}  {comment(0, note)}"
    elif rx != carrier.tx and rx.frequency_mhz:
        yield comment(4, f"{rx} has a frequency too. To move it along, add a device that can.")


def _pinned(carrier: Carrier) -> Iterator[str]:
    moved = [carrier.tx, carrier.rx] if carrier.has_far_end else [carrier.tx]
    grid_mhz = max(_resolution_mhz(t) for end in moved if (t := end.shelf.tuner))
    if grid_mhz > _MAX_STEP_MHZ:
        yield entry(4, "pinned", True, f"its finest step, {SPAN.show(grid_mhz)}, is too long")


def _period_s(survey: Survey) -> float:
    settings = survey.source.settings
    refresh_s = slow_refresh_s(survey) or settings.refresh_interval_s or 0.0
    return max(settings.sample_interval_s, refresh_s)


def _rough(seconds: float) -> float:
    return float(f"{seconds:.2g}")


def _port(device: str, channel: str) -> str:
    return flow({"device": device, "channel": channel})


def _laser(end: End) -> str:
    return _port(end.shelf.name, end.channel)


def _receiver(end: End) -> str:
    return _port(end.listener.name if end.listener else end.shelf.name, end.channel)
