"""A state is stored under its group's name, but belongs to its lasers. It follows them here."""

import math
from collections.abc import Mapping
from typing import Any

from supertune._config.identity import address_of
from supertune._config.root import Config
from supertune._model.group import Group
from supertune._model.state import POWER, GroupState, LaserState
from supertune_common.port import Port


def regroup(states: Mapping[str, GroupState], config: Config) -> dict[str, GroupState]:
    """The states that change, after groups or devices were renamed, split or joined.

    A group that shares a way back with another gets all of it, and so waits for a person, unless
    the lasers that were moved in the one were no neighbours of those in the other.
    """
    addresses = {name: address_of(device) for name, device in config.devices.items()}
    owners, stored = _located(states, config)
    result = dict(stored)
    for name, state in stored.items():
        heirs = {owners.get(port) for port in state.ports}
        if heirs - {None} and name not in heirs:
            left = tuple(laser for laser in state.lasers if laser.port not in owners)
            holds = {"pause": state.pause, "stop": state.stop} if left else {}
            result[name] = GroupState().model_copy(update={"lasers": left, **holds})
        elif heirs - {None, name} and _is_separable(state, owners):
            result[name] = _share_of(state, name, owners)
        if state.disabled:
            kept = tuple(port for port in state.disabled if owners.get(port, name) == name)
            result[name] = result[name].model_copy(update={"disabled": kept})
    for name, state in stored.items():
        for heir in {owners[port] for port in state.ports if port in owners} - {name}:
            own = stored.get(heir, GroupState()).ports
            # A group's own record of a laser is the later one.
            if any(owners.get(port) == heir and port not in own for port in state.ports):
                disabled = tuple(port for port in state.disabled if owners.get(port) == heir)
                share = _share_of(state, heir, owners) if _is_separable(state, owners) else state
                result[heir] = _inherit(result.get(heir, GroupState()), share, disabled)
    for name in result.keys() & config.groups.keys():
        group = config.groups[name]
        devices = {laser.port.device for laser in group.lasers}
        known = {device: address for device in devices if (address := addresses[device])}
        result[name] = result[name].model_copy(
            update={"addresses": known, "superchannels": _members(group)}
        )
    return {name: state for name, state in result.items() if state != states.get(name)}


def heirs_of(states: Mapping[str, GroupState], config: Config) -> dict[str, set[str]]:
    """For each state, the groups that have any of its lasers, by device name or by address."""
    owners, stored = _located(states, config)
    return {
        name: {owners[port] for port in state.ports if port in owners}
        for name, state in stored.items()
    }


def _located(
    states: Mapping[str, GroupState], config: Config
) -> tuple[dict[Port, str], dict[str, GroupState]]:
    """Each laser's group, and the states with their devices named as the file now names them."""
    owners = {laser.port: name for name, group in config.groups.items() for laser in group.lasers}
    by_address = {(address_of(config.devices[port.device]), port.channel): port for port in owners}
    return owners, {name: _renamed(state, by_address) for name, state in states.items()}


def _renamed(state: GroupState, by_address: Mapping[tuple[str | None, str], Port]) -> GroupState:
    def now(port: Port) -> Port:
        address = state.addresses.get(port.device)
        return by_address.get((address, port.channel), port) if address else port

    lasers = tuple(laser.model_copy(update={"port": now(laser.port)}) for laser in state.lasers)
    ties = tuple(t.model_copy(update={"lasers": tuple(map(now, t.lasers))}) for t in state.ties)
    disabled = tuple(map(now, state.disabled))
    members = tuple(tuple(map(now, ports)) for ports in state.superchannels)
    changes = {"lasers": lasers, "ties": ties, "disabled": disabled, "superchannels": members}
    return state.model_copy(update=changes)


def _members(group: Group) -> tuple[tuple[Port, ...], ...]:
    found: dict[str, list[Port]] = {}
    for passband in group.passbands if group.is_network else ():
        found.setdefault(passband.name, []).extend(group.lasers[i].port for i in passband.signals)
    return tuple(map(tuple, found.values()))


def _is_separable(state: GroupState, owners: Mapping[Port, str]) -> bool:
    """Whether each heir can walk its own lasers back, whatever the others do meanwhile."""
    moved = state.moved
    heirs = [{owners.get(port) for port in ports if port in moved} for ports in state.superchannels]
    return bool(heirs) and all(len(ones) < 2 for ones in heirs)


def _share_of(state: GroupState, heir: str, owners: Mapping[Port, str]) -> GroupState:
    """Lasers that nobody has go to every heir, so that a person hears of those that were moved."""
    lasers = tuple(laser for laser in state.lasers if owners.get(laser.port, heir) == heir)
    return state.model_copy(update={"lasers": lasers, "level_db": None})


def _inherit(own: GroupState, other: GroupState, disabled: tuple[Port, ...]) -> GroupState:
    changes: dict[str, Any] = {
        key: getattr(own, key) or getattr(other, key)
        for key in ("stop", "foreign_change", "unfinished_run", "floor_runs")
    }
    pauses = filter(None, (own.pause, other.pause))
    changes["pause"] = max(pauses, key=lambda pause: pause.until or math.inf, default=None)
    changes["ties"], changes["disabled"] = (*own.ties, *other.ties), (*own.disabled, *disabled)
    if other.power_effect.levelled:
        changes["power_effect"] = other.power_effect
    if other.is_left_out_of_service:
        changes["out_of_service_run"] = changes["unfinished_run"]
    more = [laser for laser in other.lasers if laser.port not in own.ports]
    # With nothing pending, a new group takes its lasers as it finds them. Totals still hold.
    if not (other.unfinished_run or other.foreign_change or other.pause or other.stop or disabled):
        powers = ((laser.port, laser.settings.get(POWER)) for laser in more)
        more = [LaserState(port=p, settings={POWER: one.unread()}) for p, one in powers if one]
    return own.model_copy(update=changes | {"lasers": (*own.lasers, *more)})
