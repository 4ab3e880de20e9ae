"""The `api` block."""

from ipaddress import ip_address
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from supertune_common.settings import LocalPath, Model, invalid


class ApiSettings(Model):
    """The daemon's HTTP interface and page."""

    listen: str = Field("127.0.0.1:8193", description="Address and port. Port 0 takes a free one.")
    token: SecretStr | None = Field(None, description="Needed for changes, and off loopback.")
    token_file: LocalPath | None = Field(
        None, description="Holds the token. With neither, one is made in `state_dir`."
    )
    cert_file: LocalPath | None = Field(None, description="Serve TLS with this certificate.")
    key_file: LocalPath | None = Field(None, description="The certificate's private key.")

    @field_validator("listen")
    @classmethod
    def _listen(cls, text: str) -> str:
        split_address(text)
        return text

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        if self.token and self.token_file:
            raise invalid([(("token",), "give token or token_file, not both")])
        if self.key_file and not self.cert_file:
            raise invalid([(("cert_file",), "key_file needs it; add it")])
        return self

    @property
    def server(self) -> tuple[object, ...]:
        """What a running server cannot change."""
        return self.listen, self.cert_file, self.key_file

    @property
    def is_loopback(self) -> bool:
        return is_loopback(split_address(self.listen)[0])


def split_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isascii() or not port.isdigit() or int(port) > 65535:
        raise ValueError("expected an address and a port, such as '127.0.0.1:8193'")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
