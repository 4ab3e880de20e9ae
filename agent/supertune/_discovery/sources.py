"""The devices to look at: those of a file, or those that flags describe."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, SecretBytes, SecretStr

from supertune._config.load import override, read_layers
from supertune._config.root import AnyDevice, Config
from supertune._config.subchannel import Name
from supertune._config.whereabouts import SIMULATED
from supertune_common.errors import InputError
from supertune_common.settings import LocalPath, Model
from supertune_common.yaml_file import Document
from supertune_drivers import DeviceSettings

# A plug-in may keep a secret in a plain string.
_SECRET_KEY = re.compile(r"pass(word|phrase|wd)|secret|token|credential|(api|private)_key")


class _DeviceList(Model):
    devices: dict[Name, AnyDevice] = Field(min_length=1)
    state_dir: LocalPath | None = None


@dataclass(frozen=True)
class Source:
    """One device, and its keys as a draft may repeat them."""

    name: str
    settings: DeviceSettings
    keys: Mapping[str, Any]
    # The keys that hold a secret, and so are left out of `keys`.
    withheld: tuple[str, ...]


@dataclass(frozen=True)
class Sources:
    devices: list[Source]
    state_dir: Path | None = None
    # The whole configuration, where its devices are to be simulated.
    simulated: Config | None = None


def from_file(path: Path) -> Sources:
    """Only `devices`, `state_dir` and `mode` are read, so a mistake elsewhere is no obstacle."""
    document = read_layers(path)
    whole = document.data
    ignored = {field.alias for field in Config.model_fields.values()} - {"devices", "state_dir"}
    document.data = {key: value for key, value in whole.items() if key not in ignored}
    sources = _sources(document)
    is_dry_run = str(whole.get("mode")).strip().lower() == "dry-run"
    if not is_dry_run and all(one.settings.driver != SIMULATED for one in sources.devices):
        return sources
    if "superchannels" not in whole:
        text = "simulated devices hold only what `superchannels` lists; try `supertune lab`"
        raise document.error([(("mode",) if is_dry_run else ("devices",), text)])
    document.data = whole
    return Sources(sources.devices, sources.state_dir, document.validate(Config))


def from_flags(hosts: Sequence[str], flags: Mapping[str, object], extra: Sequence[str]) -> Sources:
    """Each host is `HOST`, `HOST:PORT` or either after `NAME=`. All share the other keys."""
    document = Document(Path("--host"), {"devices": {}})
    for text in hosts:
        match = re.fullmatch(r"(?:([^=]+)=)?(\[.+\]|[^:]+|.*:.*:.*)(?::(\d+))?", text.strip())
        if match is None or "@" in text:
            raise InputError("--host: expected HOST, HOST:PORT or NAME=HOST:PORT")
        name = match[1] or re.sub(r"[\[\]]", "", text.strip()).replace(":", "-")
        if name in document.data["devices"]:
            raise InputError(f"--host: {name} is given twice; give each device once")
        document.data["devices"][name] = {}
        document.origins["devices", name] = "--host"
        settings = [(key, value, f"--{key.replace('_', '-')}") for key, value in flags.items()]
        settings += [("host", match[2], "--host"), ("port", match[3], "--host")]
        for key, value, origin in [*settings, *map(_setting, extra)]:
            if value is not None:
                override(document, ("devices", name, key), str(value), origin)
    sources = _sources(document)
    if any(one.settings.driver == SIMULATED for one in sources.devices):
        raise InputError("--driver: a simulated device holds nothing; try `supertune lab`")
    return sources


def _setting(text: str) -> tuple[str, object, str]:
    key, equals, value = text.partition("=")
    if not equals or not re.fullmatch(r"\w+", key.strip()):
        raise InputError("--set: expected KEY=VALUE, such as timeout='30 s'")
    return key.strip(), value, "--set"


def _sources(document: Document) -> Sources:
    listed = document.validate(_DeviceList)
    raw = document.data["devices"]
    devices = [_source(name, settings, raw[name]) for name, settings in listed.devices.items()]
    return Sources(devices, listed.state_dir and listed.state_dir.absolute())


def _source(name: str, settings: DeviceSettings, raw: Mapping[str, Any]) -> Source:
    return Source(name, settings, *_repeatable(settings, raw))


def _repeatable(settings: Model, raw: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The keys that a draft may hold, and the names of those that it may not."""
    fields = type(settings).model_fields
    values = {field.alias or key: getattr(settings, key) for key, field in fields.items()}
    keys: dict[str, Any] = {}
    withheld = []
    for key, text in raw.items():
        value = values[key]
        if isinstance(value, Path):
            # The draft may be saved in another folder.
            keys[key] = str(value.absolute())
        elif isinstance(value, SecretStr | SecretBytes) or (value and _SECRET_KEY.search(key)):
            withheld.append(key)
        elif isinstance(value, Model) and isinstance(text, Mapping):
            keys[key], inner = _repeatable(value, text)
            withheld += [f"{key}.{one}" for one in inner]
        elif value is not None and key != "hitless":
            is_plain = isinstance(value, bool) or (isinstance(value, int) and text == str(value))
            keys[key] = value if is_plain else text
    return keys, tuple(withheld)
