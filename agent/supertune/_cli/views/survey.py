"""Shows what `supertune discover` found."""

from dataclasses import asdict
from typing import Any

from rich.console import Console

from supertune._cli.output import printable
from supertune._cli.views.quantities import decibels
from supertune._cli.views.table import new_table
from supertune._discovery.cadence import Cadence
from supertune._discovery.superchannels import GROUP_NAME, DraftSuperchannel, Network
from supertune._discovery.survey import Survey
from supertune_common.quality import Metric
from supertune_common.units import DURATION


def network_json(network: Network) -> dict[str, Any]:
    shelves = {survey.name: shelf.name for shelf in network.shelves for survey in shelf.surveys}
    return {
        "devices": {
            survey.name: {"shelf": shelves.get(survey.name), **_survey_json(survey)}
            for survey in network.surveys
        },
        "superchannels": {group.name: _group_json(group) for group in network.groups},
        "groups": {GROUP_NAME: network.members} if network.members else {},
        "left_out": network.left_out,
    }


def _survey_json(survey: Survey) -> dict[str, Any]:
    return {
        "driver": survey.source.settings.driver,
        "error": survey.error,
        "listened_s": survey.listened_s,
        "channels": {
            name: asdict(channel) | {"metrics": list(channel.metrics)}
            for name, channel in survey.channels.items()
        },
        "metrics": {metric: asdict(cadence) for metric, cadence in survey.cadences.items()},
        "media_channels_mhz": survey.media_channels_mhz,
    }


def _group_json(group: DraftSuperchannel) -> dict[str, Any]:
    return {
        "edges_mhz": group.edges_mhz,
        "media_channel": group.media_channel and group.media_channel.name,
        "symbol_rate_gbd": group.symbol_rate_gbd,
        "bidirectional": group.bidirectional,
        "subchannels": [
            {
                "frequency_mhz": carrier.frequency_mhz,
                "power_dbm": carrier.tx.power_dbm,
                "tx": {"shelf": carrier.tx.shelf.name, "channel": carrier.tx.channel},
                "rx": {"shelf": carrier.rx.shelf.name, "channel": carrier.rx.channel},
                "far_end": carrier.has_far_end,
                "reverse_frequency_mhz": carrier.rx.frequency_mhz if group.bidirectional else None,
                "reports_carrier_offset": carrier.reports_carrier_offset,
                "grounds": carrier.grounds,
            }
            for carrier in group.carriers
        ],
    }


def print_network(network: Network, console: Console) -> None:
    channels = new_table("Device", "Channel", "Metrics", "THz", "dBm", "SNR (dB)", text_columns=3)
    rates = new_table("Device", "Metrics", "Sent every", "New value every", text_columns=2)
    for survey in network.surveys:
        for name, channel in survey.channels.items():
            metrics = (m for m in Metric if m in channel.metrics and m is not Metric.FREQUENCY)
            channels.add_row(
                *map(printable, (survey.name, name, ", ".join(metrics) or "-")),
                f"{channel.frequency_mhz / 1e6:.6f}" if channel.frequency_mhz else "-",
                "-" if channel.power_dbm is None else f"{channel.power_dbm:.2f}",
                "dark" if channel.receives and not channel.is_lit else decibels(channel.snr_db),
            )
        alike: dict[tuple[str, str], list[str]] = {}
        for metric, cadence in survey.cadences.items():
            if metric is not Metric.FREQUENCY:
                alike.setdefault(_periods(cadence), []).append(metric)
        for periods, names in alike.items():
            rates.add_row(printable(survey.name), ", ".join(names), *periods)
    groups = new_table(
        "Likely superchannel", "Lasers", "Directions", "Filter", "Edges (THz)", text_columns=4
    )
    for group in network.groups:
        media = group.media_channel
        groups.add_row(
            printable(group.name),
            printable(", ".join(str(signal.tx) for signal in group.signals)),
            "both" if group.bidirectional else "one",
            printable(f"media channel of {media.device}") if media else "guessed",
            " to ".join(f"{edge / 1e6:.5f}" for edge in group.edges_mhz),
        )
    for table in (channels, rates, groups):
        if table.row_count:
            console.print(table)
    if network.members:
        count = len(network.members)
        console.print(
            f"{count} of these share carriers, and are drafted as the group {GROUP_NAME}."
        )
    for line in network.left_out:
        console.print(printable(f"Left out: {line}"), soft_wrap=True)


def _periods(cadence: Cadence) -> tuple[str, str]:
    unknown = "cannot tell" if cadence.ever_changed else "never changed"
    return _period(cadence.sent_every_s) or "-", _period(cadence.refreshed_every_s) or unknown


def _period(seconds: float | None) -> str | None:
    return DURATION.show(float(f"{seconds:.2g}")) if seconds else None
