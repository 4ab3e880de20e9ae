"""The `cluster` block."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from supertune._config.api import split_address
from supertune._config.subchannel import Name
from supertune_common.login import Login
from supertune_common.settings import Problem
from supertune_common.tls import Host, TlsSettings, address
from supertune_common.units import Duration

_HOST = TypeAdapter[str](Host)


def _endpoint(text: str) -> str:
    """As `host:port`. etcd's own tools write a URL, so that is taken too."""
    bare = text.strip().removeprefix("http://").removeprefix("https://").removesuffix("/")
    try:
        host, port = split_address(bare)
        if port:
            return address(_HOST.validate_python(host), port)
    except ValueError:
        pass
    raise ValueError("expected one host and its port, such as 'etcd.example.net:2379'")


def _has_https(data: Mapping[str, Any]) -> bool:
    endpoints = data.get("etcd")
    return isinstance(endpoints, list | tuple) and any("https://" in str(e) for e in endpoints)


class ClusterSettings(TlsSettings, Login):
    """Several agents that share the superchannels through etcd."""

    etcd: tuple[Annotated[str, AfterValidator(_endpoint)], ...] = Field(
        min_length=1, description="Endpoints, as `host:port`. When one fails, the next is used."
    )
    lease_s: Duration = Field(
        10.0, ge=2, le=3600, description="How long a dead agent keeps its superchannels."
    )
    name: Name | None = Field(
        None, description="What this agent is shown as. By default from its host and `state_dir`."
    )
    prefix: Name = Field("/supertune", description="Begins every key. One prefix is one fleet.")
    tls: bool = Field(
        False, description="Verify etcd and encrypt. A TLS file or `https://` turns it on."
    )
    server_name: Host | None = Field(
        None, description="The name in etcd's certificates, where it is not the endpoint's."
    )

    @model_validator(mode="before")
    @classmethod
    def _imply_tls(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        is_implied = any(map(data.get, ("ca_file", "cert_file", "server_name"))) or _has_https(data)
        return {"tls": True, **data} if is_implied else data

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        yield from super()._cross_check(data)
        has_password = data.get("password") is not None or data.get("password_file") is not None
        if has_password and data.get("username") is None:
            yield ("username",), "a password needs it; add it"
        if not has_password and data.get("username") is not None:
            yield ("username",), "needs `password_file` or `password`; add one"
        if data.get("tls") is False and _has_https(data):
            yield ("tls",), "an endpoint begins with https://; remove one of the two"
