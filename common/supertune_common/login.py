"""A login whose password may live in a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, SecretStr

from supertune_common.errors import InputError
from supertune_common.settings import LocalPath, Model, Problem
from supertune_common.text import UNREADABLE, read_text

_MAX_SECRET_BYTES = 64 << 10


def read_secret(path: Path) -> str:
    """The file's text, less the newline that editors add. Spaces are part of a secret."""
    secret = read_text(path, _MAX_SECRET_BYTES).rstrip("\n")
    if not secret:
        raise InputError(f"{path}: the file is empty; put the secret in it")
    if UNREADABLE in secret:
        raise InputError(f"{path}: not UTF-8 text; save it as UTF-8")
    return secret


class Login(Model):
    """Login keys. Validation reads no file, so that a dry run needs no secret."""

    username: str | None = Field(None, min_length=1, description="The user to log in as.")
    password: SecretStr | None = Field(None, description="The password. Prefer `password_file`.")
    password_file: LocalPath | None = Field(None, description="A file that holds the password.")

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        yield from super()._cross_check(data)
        if data.get("password") is not None and data.get("password_file") is not None:
            yield ("password",), "`password_file` is set too; keep one of the two"

    def read_password(self) -> str | None:
        """The password, if there is one. An unreadable file is an InputError."""
        if self.password_file is not None:
            return read_secret(self.password_file)
        return None if self.password is None else self.password.get_secret_value()
