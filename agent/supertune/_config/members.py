"""Checks the `groups` key. It works on the raw keys, as the check of the ports does."""

from collections.abc import Iterator, Mapping
from typing import Any

from supertune._model.group import MAX_SUBCHANNELS
from supertune_common.settings import Key, Problem, key_name, suggest


def raw_mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def raw_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def groups_by_member(data: Mapping[str, Any]) -> dict[str, str]:
    return {member: name for name, _, member in reversed([*_listed(data)])}


def member_problems(data: Mapping[str, Any]) -> Iterator[Problem]:
    superchannels, first_use = raw_mapping(data.get("superchannels")), dict[str, Key]()
    for name, members in raw_mapping(data.get("groups")).items():
        if name in superchannels:
            yield ("groups", name), "a superchannel has this name too; give the group another"
        if members in ([], ()):
            yield ("groups", name), "has no superchannel; list some, or remove it"
    for name, i, member in _listed(data):
        key = ("groups", name, i)
        if member not in superchannels:
            yield (
                key,
                f"no superchannel is called {member[:200]!r}; {suggest(member, superchannels)}",
            )
        elif (first := first_use.setdefault(member, key)) != key:
            cure = "list it once" if first[1] == name else "join the two groups, or list it once"
            yield key, f"{member} is also {key_name(first)}; {cure}"
    for name in (name for name in superchannels if name not in first_use):
        listed = raw_list(raw_mapping(superchannels[name]).get("subchannels"))
        if (count := sum("tx" in raw_mapping(entry) for entry in listed)) > MAX_SUBCHANNELS:
            cure = f"list from 1 to {MAX_SUBCHANNELS}, or put the superchannel under `groups`"
            yield ("superchannels", name, "subchannels"), f"has {count}; {cure}"


def _listed(data: Mapping[str, Any]) -> Iterator[tuple[str, int, str]]:
    for name, members in raw_mapping(data.get("groups")).items():
        for i, member in enumerate(raw_list(members)):
            if isinstance(member, str):
                yield name, i, member
