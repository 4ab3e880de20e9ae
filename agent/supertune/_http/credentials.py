"""The API's token and certificate, which a reload renews while the server runs."""

import secrets
import ssl
from pathlib import Path

import structlog

from supertune._config.api import ApiSettings
from supertune._config.root import Config
from supertune._http.access import ensure_token
from supertune._http.token_check import TokenCheck
from supertune_common.errors import InputError, SupertuneError

_log = structlog.get_logger(__name__)


class ApiCredentials:
    def __init__(self, config: Config, served: ApiSettings) -> None:
        """`served` is the `api` block as it is used, which in a dry run has no certificate."""
        self._served, self._has_token = served, not config.is_simulated
        self._tls = _load_certificate(served.cert_file, served.key_file)
        self.tokens = TokenCheck(self._token(config), is_local=served.is_loopback)

    def renew(self, config: Config) -> None:
        """Read both again. If either cannot be read, both stay as they are."""
        tls = _load_certificate(self._served.cert_file, self._served.key_file)
        token = self._token(config)
        self._tls = tls
        if self.tokens.replace(token) and self._has_token:
            _log.info("the API token has changed")

    def follow(self, listening: ssl.SSLContext) -> None:
        """Have each new connection use the newest certificate."""

        def choose(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = self._tls or listening

        listening.sni_callback = choose

    def _token(self, config: Config) -> str:
        try:
            token = ensure_token(config.api, config.state_dir)
        except SupertuneError as error:
            # A simulation may do without one, but does not give up one that it has.
            if self._has_token:
                raise
            _log.warning("the API will only read", why=str(error))
            return secrets.token_urlsafe(32)
        self._has_token = True
        return token


def _load_certificate(cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext | None:
    if cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert_file, key_file)
    except OSError as error:
        raise InputError(f"api: cannot load cert_file and key_file ({error}); check both") from None
    return context
