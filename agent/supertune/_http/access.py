"""How a command finds the daemon: its address and token, kept in `state_dir`."""

import json
import os
import secrets
from contextlib import suppress
from pathlib import Path

from supertune._config.api import ApiSettings, split_address
from supertune_common.errors import InputError, PermanentError
from supertune_common.login import read_secret

_ADDRESS_VERSION = 1
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def token_path(state_dir: Path) -> Path:
    return state_dir / "api-token"


def read_token(settings: ApiSettings, state_dir: Path) -> str:
    if settings.token:
        token = settings.token.get_secret_value()
    else:
        token = read_secret(settings.token_file or token_path(state_dir)).strip()
    if not token or not token.isascii() or not token.isprintable():
        raise InputError("api: the token must be one line of plain ASCII; make another")
    return token


def ensure_token(settings: ApiSettings, state_dir: Path) -> str:
    """The token, made first if none is given. Only its owner can read the file."""
    path = token_path(state_dir)
    if not settings.token and not settings.token_file and not os.path.lexists(path):
        draft = path.with_name(f"{path.name}.{os.getpid()}")
        try:
            state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
            draft.touch(mode=0o600)
            draft.write_text(secrets.token_urlsafe(32) + "\n")
            # Linked into place whole, and never over one that another agent has just made.
            with suppress(FileExistsError):
                path.hardlink_to(draft)
            draft.unlink()
        except OSError as error:
            raise PermanentError(
                f"cannot write {path} ({error.strerror}); check state_dir"
            ) from None
    return read_token(settings, state_dir)


def url_for(settings: ApiSettings, port: int | None = None) -> str:
    host, configured_port = split_address(settings.listen)
    host = _WILDCARDS.get(host, host)
    scheme = "https" if settings.cert_file else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port or configured_port}"


def address_path(state_dir: Path, *, simulated: bool) -> Path:
    return state_dir / ("simulated-api.json" if simulated else "api.json")


def publish_address(path: Path, url: str) -> None:
    with suppress(OSError):
        path.write_text(json.dumps({"version": _ADDRESS_VERSION, "url": url}) + "\n")


def published_address(path: Path) -> str | None:
    try:
        return str(json.loads(path.read_text())["url"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
