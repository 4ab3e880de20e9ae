"""A state is stored under its group's name, but belongs to its lasers. It follows them here."""

from collections.abc import Mapping
from typing import Any

from supertune._config.identity import address_of
from supertune._config.root import Config
from supertune._model.state import GroupState
from supertune_common.port import Port


def regroup(states: Mapping[str, GroupState], config: Config) -> dict[str, GroupState]:
    """The states that change, after groups or devices were renamed, split or joined.

    A group that shares a way back with another gets all of it, and so waits for a person.
    """
    addresses = {name: address_of(device) for name, device in config.devices.items()}
    owners, stored = _located(states, config)
    result = dict(stored)
    for name, state in stored.items():
        heirs = {owners.get(port) for port in state.frequencies}
        if heirs - {None} and name not in heirs:
            left = tuple(laser for laser in state.lasers if laser.port not in owners)
            holds = {"pause": state.pause, "stop": state.stop} if left else {}
            result[name] = GroupState().model_copy(update={"lasers": left, **holds})
        if state.disabled:
            kept = tuple(port for port in state.disabled if owners.get(port, name) == name)
            result[name] = result[name].model_copy(update={"disabled": kept})
    for name, state in stored.items():
        for heir in {owners[port] for port in state.frequencies if port in owners} - {name}:
            own = stored.get(heir, GroupState()).frequencies
            # A group's own record of a laser is the later one.
            if any(owners.get(port) == heir and port not in own for port in state.frequencies):
                disabled = tuple(port for port in state.disabled if owners.get(port) == heir)
                result[heir] = _inherit(result.get(heir, GroupState()), state, disabled)
    for name in result.keys() & config.groups.keys():
        devices = {laser.port.device for laser in config.groups[name].lasers}
        known = {device: address for device in devices if (address := addresses[device])}
        result[name] = result[name].model_copy(update={"addresses": known})
    return {name: state for name, state in result.items() if state != states.get(name)}


def heirs_of(states: Mapping[str, GroupState], config: Config) -> dict[str, set[str]]:
    """For each state, the groups that have any of its lasers, by device name or by address."""
    owners, stored = _located(states, config)
    return {
        name: {owners[port] for port in state.frequencies if port in owners}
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
    return state.model_copy(update={"lasers": lasers, "ties": ties, "disabled": disabled})


def _inherit(own: GroupState, other: GroupState, disabled: tuple[Port, ...]) -> GroupState:
    changes: dict[str, Any] = {
        key: getattr(own, key) or getattr(other, key)
        for key in ("pause", "stop", "foreign_change", "unfinished_run", "floor_runs")
    }
    changes["ties"], changes["disabled"] = (*own.ties, *other.ties), (*own.disabled, *disabled)
    if other.is_left_out_of_service:
        changes["out_of_service_run"] = changes["unfinished_run"]
    # With nothing pending, a new group takes its lasers as it finds them.
    if other.unfinished_run or other.foreign_change or other.pause or other.stop or disabled:
        more = (laser for laser in other.lasers if laser.port not in own.frequencies)
        changes["lasers"] = (*own.lasers, *more)
    return own.model_copy(update=changes)
