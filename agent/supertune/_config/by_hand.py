"""A file without `devices`: a plan for equipment that only a person can reach."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import Field

from supertune._config.members import groups_by_member, raw_mapping
from supertune._config.references import reference_problems, written_ports
from supertune._config.root import Config
from supertune._config.subchannel import Name
from supertune_common.settings import Problem
from supertune_common.yaml_file import Document
from supertune_drivers import DeviceSettings

# The devices of a subchannel that names no ports. Its number is the channel.
UNNAMED_ENDS = {"tx": "near", "rx": "far"}
ONLY_BY_HAND = "without `devices`, a file serves only `optimize --by-hand`, `history` and `report`"


class HandConfig(Config):
    """Its ports are only names for a person, and two superchannels may use the same."""

    devices: dict[Name, DeviceSettings] = Field(default_factory=dict)

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        return reference_problems(data, is_by_hand=True)

    @property
    def is_simulated(self) -> bool:
        return False

    def refusal(self, name: str, *, out_of_service: bool = False) -> str:
        return "the file has no `devices`, so a person sets the lasers"

    def _lasers_named_twice(self) -> Iterator[Problem]:
        return iter(())

    def _reverse_problems(self) -> Iterator[Problem]:
        return iter(())


def has_no_devices(document: Document) -> bool:
    return not document.data.get("devices") and bool(_superchannels(document.data))


def validate_by_hand(document: Document) -> HandConfig:
    """Fill in the ports and devices that the file leaves out, and check it as any other."""
    unnamed: list[tuple[str, int, dict[str, str]]] = []
    grouped = groups_by_member(document.data)
    for name, one in _superchannels(document.data).items():
        if not (isinstance(one, dict) and isinstance(listed := one.get("subchannels"), list)):
            continue
        # Copies, since a YAML anchor may have given two superchannels one list.
        listed = [dict(entry) if isinstance(entry, dict) else entry for entry in listed]
        document.data["superchannels"][name] = {**one, "subchannels": listed}
        for i, entry in ((i, entry) for i, entry in enumerate(listed) if isinstance(entry, dict)):
            if name in grouped:
                # Only `tx` says which subchannels are one signal, so it cannot be made up.
                if tx := raw_mapping(entry.get("tx")):
                    channel = f"{tx.get('device')}/{tx.get('channel')}"
                    entry.setdefault("rx", {"device": UNNAMED_ENDS["rx"], "channel": channel})
                continue
            for role, device in UNNAMED_ENDS.items():
                if role not in entry:
                    entry[role] = {"device": device, "channel": str(i + 1)}
                    unnamed.append((name, i, entry[role]))
    named = (port.get("device") for _, _, port, _ in written_ports(_superchannels(document.data)))
    document.data["devices"] = {one: {"driver": "none"} for one in named if isinstance(one, str)}
    # Subchannels are numbered by frequency, which only a valid file shows.
    superchannels = document.validate(HandConfig).superchannels
    for name, i, port in unnamed:
        port["channel"] = str(superchannels[name].file_order.index(i) + 1)
    return document.validate(HandConfig)


def _superchannels(data: Mapping[str, Any]) -> Mapping[str, Any]:
    return raw_mapping(data.get("superchannels"))
