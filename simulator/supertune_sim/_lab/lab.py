"""Starts and stops the servers, and says how to reach them."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from supertune_common.units import DURATION, SPAN
from supertune_drivers import DeviceSettings
from supertune_sim._lab.credentials import HOST, USERNAME, LabCredentials
from supertune_sim._lab.gnmi import GnmiServer
from supertune_sim._lab.layout import lab_wirings
from supertune_sim._lab.netconf import NetconfServer
from supertune_sim._lab.options import (
    DEFAULT_PROFILE,
    Broker,
    GnmiOptions,
    NetconfOptions,
    ShelfOptions,
)
from supertune_sim._lab.platforms import platform_named
from supertune_sim._lab.publisher import TelemetryPublisher
from supertune_sim._lab.telegraf import topic_patterns
from supertune_sim._lab.tree import Tree
from supertune_sim._lab.tuning_keys import POWER_RANGE_DB
from supertune_sim._plant import SimulatedNetwork, SimulationSettings, SuperchannelWiring
from supertune_sim._search import Objective

# The keys of one entry under `devices`, as a file would give them.
Entry = dict[str, object]
# The agent waits no longer than it is told, so leave room for a busy machine.
_LEAST_RELOCK_TIME_S = 2.0


class Lab:
    """One shelf for each device that the wirings name, with its platform's servers.

    `shelves` gives the options of all, or of each by name. The others are as is usual for
    `profile`. With a `broker`, they publish too.
    A network's ROADMs follow OpenConfig. With `tunes_power`, shelves are `hitless_power`.
    Keys and the password go in `folder`, or else in a temporary one.
    """

    credentials: LabCredentials

    def __init__(
        self,
        wirings: Sequence[SuperchannelWiring] | None = None,
        *,
        profile: str = DEFAULT_PROFILE,
        shelves: ShelfOptions | Mapping[str, ShelfOptions] | None = None,
        simulation: SimulationSettings | None = None,
        broker: Broker | None = None,
        folder: Path | None = None,
        tunes_power: bool = False,
    ) -> None:
        if isinstance(shelves, ShelfOptions):
            profile = shelves.profile
        self.wirings = wirings or lab_wirings(profile=profile)
        self.network = SimulatedNetwork(self.wirings, simulation)
        self.options = {
            name: _options_of(name, shelves) or usual_options(number, profile)
            for number, name in enumerate(shelf_names(self.wirings))
        }
        self.tunes_power = tunes_power
        passbands = (one for each in self.wirings for one in each.passbands + each.passbands_back)
        self.roadms = list(dict.fromkeys(one.roadm for one in passbands if one.roadm))
        everything = self.options | dict.fromkeys(self.roadms, usual_options(0))
        self.netconf: dict[str, NetconfServer] = {}
        self.gnmi: dict[str, GnmiServer] = {}
        self.trees = {name: self._tree(name, options) for name, options in everything.items()}
        layouts = {self.trees[name]: each.mqtt_layout for name, each in self.options.items()}
        self._publisher = TelemetryPublisher(broker, layouts) if broker else None
        self._folder = folder
        self._running = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            folder = self._folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.credentials = LabCredentials(folder)
            self.network.clock.start()
            for name, tree in self.trees.items():
                options = tree.options
                if tree.platform.netconf:
                    self.netconf[name] = NetconfServer(tree, options.netconf, self.credentials)
                if tree.platform.gnmi:
                    self.gnmi[name] = GnmiServer(tree, options.gnmi, self.credentials)
            servers: list[NetconfServer | GnmiServer | TelemetryPublisher] = [
                *self.netconf.values()
            ]
            servers += [*self.gnmi.values()]
            servers += [self._publisher] if self._publisher else []
            for server in servers:
                stack.push_async_callback(server.stop)
                await server.start()
            self._running = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._running.aclose()

    def netconf_settings(self, name: str, login: Literal["password", "key"] = "password") -> Entry:
        """The keys that reach a shelf by NETCONF."""
        server, credentials = self.netconf[name], self.credentials
        entry: Entry = {"driver": "netconf", "host": HOST, "port": server.port}
        entry["username"] = USERNAME
        if login == "key":
            entry["key_file"] = str(credentials.ssh_key_file)
        else:
            entry["password_file"] = str(credentials.password_file)
        return entry | {"host_key": server.host_key} | self._common(name)

    def gnmi_settings(self, name: str) -> Entry:
        """The keys that reach a shelf by gNMI."""
        options, credentials = self.trees[name].options.gnmi, self.credentials
        entry: Entry = {"driver": "gnmi", "host": HOST, "port": self.gnmi[name].port}
        if options.login:
            entry |= {"username": USERNAME, "password_file": str(credentials.password_file)}
        if options.security == "plaintext":
            entry["tls"] = False
        else:
            entry["ca_file"] = str(credentials.ca_file)
        if options.security == "mutual-tls":
            entry["cert_file"] = str(credentials.cert_file)
            entry["key_file"] = str(credentials.key_file)
        return entry | self._common(name)

    def mqtt_settings(self, name: str) -> Entry:
        """The keys that hear a shelf through the broker, but for the broker's password."""
        if self._publisher is None:
            raise ValueError("this lab has no broker")
        broker, root = self._publisher.broker, self._publisher.topic_root(name)
        entry: Entry = {"driver": "mqtt", "host": broker.host, "port": broker.port}
        entry |= {"tls": False, "topics": topic_patterns(self.options[name].mqtt_layout, root)}
        if broker.username is not None:
            entry["username"] = broker.username
        return entry | self._common(name)

    def optimum_with_power_db(self, name: str, objective: Objective, *, retunes: bool) -> float:
        """The best that the configuration's range of launch powers allows."""
        return self.network.optimum_db(name, objective, POWER_RANGE_DB, retunes=retunes)

    def _common(self, name: str) -> Entry:
        shelf, platform = self.trees[name].shelf, self.trees[name].platform
        entry: Entry = {} if platform.name == DEFAULT_PROFILE else {"profile": platform.name}
        entry["hitless"] = not shelf.relock_s
        if self.tunes_power:
            entry["hitless_power"] = not shelf.power_relock_s
        if shelf.relock_s:
            entry["relock_time"] = DURATION.show(max(2 * shelf.relock_s, _LEAST_RELOCK_TIME_S))
        if not platform.resolution_mhz:
            entry["resolution"] = SPAN.show(shelf.settings.resolution_mhz)
        entry["sample_interval"] = DURATION.show(shelf.settings.sample_interval_s)
        if shelf.settings.refresh_interval_s:
            entry["refresh_interval"] = DURATION.show(shelf.settings.refresh_interval_s)
        return entry

    def _tree(self, name: str, options: ShelfOptions) -> Tree:
        platform = platform_named(options.profile)
        refresh_s = platform.refresh_samples * options.sample_interval_s
        settings = DeviceSettings(
            driver="lab",
            resolution_mhz=platform.resolution_mhz or options.resolution_mhz,
            # The platform's own leaf refuses what is finer than it can hold.
            power_resolution_db=0.01,
            sample_interval_s=options.sample_interval_s,
            refresh_interval_s=options.refresh_interval_s or refresh_s or None,
        )
        shelf = self.network.add_shelf(name, settings)
        shelf.relock_s = options.relock_s or (0.0 if platform.hitless else shelf.brief_outage_s)
        return Tree(shelf, options)


def shelf_names(wirings: Sequence[SuperchannelWiring]) -> list[str]:
    """Every device that the wirings name, in the order that they first do. Sites are sorted."""
    ports = (
        port
        for wiring in wirings
        for sub in wiring.signals
        for port in (sub.tx, sub.rx, sub.oscillator, *wiring.watched)
        if port
    )
    names = list(dict.fromkeys(port.device for port in ports))
    return sorted(names) if any(wiring.passbands for wiring in wirings) else names


def usual_options(number: int, profile: str = DEFAULT_PROFILE) -> ShelfOptions:
    """A platform's own options. Every second shelf differs where shelves may, to show both."""
    platform = platform_named(profile)
    usual = ShelfOptions(
        platform.name,
        netconf=platform.netconf or NetconfOptions(),
        gnmi=platform.gnmi or GnmiOptions(),
    )
    return replace(usual, quality_under="logical-channel", dead_ber=0.0) if number % 2 else usual


def _options_of(
    name: str, given: ShelfOptions | Mapping[str, ShelfOptions] | None
) -> ShelfOptions | None:
    return given if isinstance(given, ShelfOptions) else (given or {}).get(name)
