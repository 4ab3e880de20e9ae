"""Talks to a running daemon."""

import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from supertune_common.errors import InputError, PermanentError, RetryableError

_TIMEOUT_S = 60.0


class DaemonDownError(RetryableError):
    """Nothing answers at the daemon's address."""


class NoDaemonHereError(DaemonDownError, InputError):
    """No daemon has ever run on this state folder, so the command may have the wrong file."""


class Client:
    """`token` is called only when a request needs it, so a reader needs no access to it."""

    def __init__(self, url: str, token: Callable[[], str], trust: ssl.SSLContext | bool) -> None:
        try:
            parts = urlsplit(url)
            is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_url = False
        if not is_url:
            raise _no_url(url)
        self.url, self._token, self._trust = url.rstrip("/"), token, trust
        if parts.scheme == "http":
            # Trusts nobody, and saves loading every public authority for each request.
            self._trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def get(self, path: str, **query: object) -> Any:
        given = {key: str(value) for key, value in query.items() if value is not None}
        response = self._send("GET", path, params=given)
        if response.status_code == httpx.codes.UNAUTHORIZED:
            response = self._send("GET", path, params=given, headers=self._login())
        return self._body(response)

    def order(self, superchannel: str | None, verb: str, body: dict[str, Any]) -> Any:
        """With no superchannel, it is for all of them."""
        path = f"{'/v1' if superchannel is None else superchannel_path(superchannel)}/{verb}"
        return self._body(self._send("POST", path, json=body, headers=self._login()))

    def _login(self) -> dict[str, str]:
        try:
            return {"Authorization": f"Bearer {self._token()}"}
        except InputError:
            # A daemon makes its token when it starts, so its absence is the likelier mistake.
            try:
                self._send("GET", "/healthz")
            except DaemonDownError as error:
                raise NoDaemonHereError(str(error)) from None
            raise

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            # No proxy from the environment: the token is for the daemon alone.
            with httpx.Client(verify=self._trust, trust_env=False, timeout=_TIMEOUT_S) as client:
                return client.request(method, self.url + path, **options)
        except httpx.InvalidURL:
            raise _no_url(self.url) from None
        except httpx.HTTPError as error:
            why = str(error) or type(error).__name__
            cure = "start `supertune run`, or point -c or --url at the one that is running"
            raise DaemonDownError(f"no daemon answers at {self.url} ({why}); {cure}") from None

    def _body(self, response: httpx.Response) -> Any:
        try:
            body = response.json()
        except ValueError:
            raise PermanentError(
                f"{self.url} is not a supertune daemon; check the address"
            ) from None
        if response.is_success:
            return body
        detail = str(body.get("detail") if isinstance(body, dict) else body)
        if response.status_code == httpx.codes.UNAUTHORIZED:
            raise PermanentError("the daemon refused the token; give its -c, or SUPERTUNE_TOKEN")
        is_input = response.status_code in (httpx.codes.NOT_FOUND, httpx.codes.UNPROCESSABLE_ENTITY)
        raise InputError(detail) if is_input else PermanentError(detail)


def _no_url(text: str) -> InputError:
    return InputError(f"{text!r} is no URL; write http://127.0.0.1:8193")


def superchannel_path(name: str) -> str:
    # Dots too, or a name such as `..` would be read as a step up the path.
    return f"/v1/superchannels/{quote(name, safe='').replace('.', '%2E')}"


def trusting(certificate: Path, *, check_name: bool) -> ssl.SSLContext:
    """Trust only this file. The daemon's own certificate identifies it under any name."""
    try:
        context = ssl.create_default_context(cafile=certificate)
    except OSError as error:
        raise InputError(f"{certificate}: not a usable certificate ({error}); check it") from None
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.check_hostname = check_name
    return context
