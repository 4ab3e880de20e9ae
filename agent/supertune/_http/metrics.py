"""The daemon's state in Prometheus's terms."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from supertune._daemon.daemon import Daemon
from supertune._daemon.status import StateName, Status, SuperchannelStatus
from supertune._daemon.watchdog import Watchdog
from supertune._model.group import Group

_ONE, _EACH = ("superchannel",), ("superchannel", "subchannel")
# Name, less `supertune_`: its labels and its help. Those that end in `_total` are counters.
METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "info": (("version", "mode", "agent"), "Always 1."),
    "etcd_unreachable": ((), "1 while an agent cannot write to etcd. Absent in a lone one."),
    "reload_failed": ((), "1 while the configuration file is refused."),
    "event_loop_lag_seconds": ((), "The worst lateness of the event loop in the last minute."),
    "event_loop_lag_p99_seconds": ((), "Its 99th percentile, from ten looks a second."),
    "state": ((*_ONE, "state"), "1 for the state that a superchannel is in."),
    "stopped": ((*_ONE, "reason"), "1 while tuning is stopped after it did harm. Else absent."),
    "snr_db": (_EACH, "The median of a receiver's last three samples."),
    "confirmed_snr_db": (_EACH, "The SNR that was confirmed last, or a lasting rise since."),
    "min_snr_db": (_EACH, "The configured floor."),
    "required_snr_db": (_EACH, "What its format needs. Absent unless the file states it."),
    "passband_info": ((*_EACH, "passband"), "In a group, 1 for each filter that a signal passes."),
    "offset_hertz": (_EACH, "A laser's setpoint less its planned frequency."),
    "launch_power_dbm": (_EACH, "A laser's configured power. Absent unless power is tuned."),
    "margin_db": (_ONE, "The least SNR above its floor."),
    "last_run_timestamp_seconds": (_ONE, "When the last run ended."),
    "last_run_gain_db": (_ONE, "What the last run gained."),
    "last_run_gain_uncertainty_db": (_ONE, "One standard deviation of that."),
    "runs_total": ((*_ONE, "outcome"), "Runs that have ended."),
    "measurements_total": ((*_ONE, "phase"), "Measurements taken."),
    "writes_total": ((*_ONE, "status"), "Edits sent to devices."),
    "notices_total": ((*_ONE, "kind"), "Triggers, faults and other notices."),
    "telemetry_up": (("device",), "1 while a device's stream delivers samples."),
    "samples_total": (("device",), "Samples received."),
    "reconnects_total": (("device",), "Times that a device's stream was opened again."),
    "dropped_payloads_total": (("device",), "Payloads dropped as malformed or over a limit."),
}
# Present from the start, so that `increase()` sees the first one.
_ALWAYS_COUNTED = (("runs", "improved"), ("runs", "unchanged"), ("runs", "aborted"))

Point = tuple[str, tuple[str, ...], float | None]


@dataclass(eq=False)
class Scrape(Collector):
    """One moment's figures: copied on the daemon's loop, and rendered off it."""

    status: Status
    groups: dict[str, Group]
    counts: Counter[tuple[str, str, str]]
    others: list[Point]

    @classmethod
    async def take(cls, daemon: Daemon, watchdog: Watchdog) -> Self:
        lags_s = sorted(watchdog.lags_s) or [0.0]
        others: list[Point] = [
            ("event_loop_lag_seconds", (), lags_s[-1]),
            ("event_loop_lag_p99_seconds", (), lags_s[len(lags_s) * 99 // 100]),
        ]
        listened = {
            m.feed.name: m.feed
            for k in daemon.supervisors.values()
            for m in k.controller.setup.receivers.members
        }
        for name, feed in listened.items():
            dropped = getattr(daemon.site.devices[name], "dropped_payloads", 0)
            others += [
                ("telemetry_up", (name,), feed.is_live),
                ("samples_total", (name,), feed.samples),
                ("reconnects_total", (name,), feed.reconnects),
                ("dropped_payloads_total", (name,), dropped),
            ]
        groups = {name: k.controller.setup.group for name, k in daemon.supervisors.items()}
        return cls(await daemon.status(whole_fleet=False), groups, daemon.counts.copy(), others)

    def render(self) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, (labels, text) in METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(f"supertune_{name}", text, labels=labels)
        for name, values, value in self._points():
            if value is not None and math.isfinite(value):
                families[name].add_metric(values, float(value))
        yield from families.values()

    def _points(self) -> Iterator[Point]:
        status = self.status
        yield "info", (status.version, status.mode, status.agent), 1
        yield "reload_failed", (), status.reload_error is not None
        yield "etcd_unreachable", (), bool(status.cluster.trouble) if status.cluster else None
        yield from self.others
        counts = {(what, name, kind): 0 for name in self.groups for what, kind in _ALWAYS_COUNTED}
        for (what, name, kind), count in (counts | self.counts).items():
            yield f"{what}_total", (name, str(kind)), count
        # Only this agent's own: each agent of a fleet is scraped, and sums must not count twice.
        for one in status.superchannels:
            if one.name in self.groups:
                yield from _of_superchannel(one, self.groups[one.name])


def _of_superchannel(status: SuperchannelStatus, group: Group) -> Iterator[Point]:
    name = status.name
    for state in get_args(StateName):
        yield "state", (name, state), state == status.state
    if status.stop:
        yield "stopped", (name, status.stop.kind), 1
    yield "margin_db", (name,), status.margin_db
    if status.last_run:
        yield "last_run_timestamp_seconds", (name,), status.last_run.ended_at
        yield "last_run_gain_db", (name,), status.last_run.gain_db
        yield "last_run_gain_uncertainty_db", (name,), status.last_run.gain_uncertainty_db
    for member, signals in status.superchannels.items():
        yield from (("passband_info", (name, group.label(i), member), 1) for i in signals)
    setpoints = zip(status.frequencies_mhz or (), group.planned_mhz, strict=False)
    for metric, values in (
        ("snr_db", status.snr_db),
        ("confirmed_snr_db", status.level_db or ()),
        ("min_snr_db", [receiver.min_snr_db for receiver in group.receivers[: group.scored]]),
        ("required_snr_db", status.required_snr_db),
        ("launch_power_dbm", status.powers_dbm or ()),
        ("offset_hertz", [(now - planned) * 1e6 for now, planned in setpoints]),
    ):
        for i, value in enumerate(values[: group.scored]):
            yield metric, (name, group.label(i)), value
