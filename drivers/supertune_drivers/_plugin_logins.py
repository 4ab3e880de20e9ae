"""Guards the logins of a third party's driver, which knows nothing of the guard.

A refusal is told by its words. Until one call has been answered, calls take turns.
"""

import hashlib
import inspect
import re
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import SecretBytes, SecretStr

from supertune_common.errors import InputError, PermanentError
from supertune_common.login_guard import LoginGuard, LoginSecrets
from supertune_common.text import read_text
from supertune_drivers._contract import DeviceSettings, Driver

_REFUSED_LOGIN = re.compile(
    r"\blog[ -]?(in|on)s?\b|password|authenticat|credential|unauthori[sz]ed", re.IGNORECASE
)
_SECRET_KEY = re.compile(r"pass(word|phrase|wd)|secret|token|credential|key_file|(api|private)_key")
_MAX_SECRET_BYTES = 1 << 20


class GuardedPlugin:
    """Has the methods that the device has, so that it fits the same protocols."""

    def __init__(self, driver: Driver, name: str, settings: DeviceSettings) -> None:
        self._open = partial(driver.open, name, settings)
        self._device = self._open()
        where = [str(getattr(settings, key, None) or "") for key in ("host", "port")]
        address = ":".join(filter(None, where)) if where[0] else name
        self._guard = LoginGuard(name, address, partial(_secrets, settings))
        self._opened_with = self._guard.secrets
        self._is_accepted = self._was_refused = False
        for method in dir(type(self._device)):
            is_call = inspect.iscoroutinefunction(getattr(type(self._device), method, None))
            if method == "stream":
                self.stream = self._stream
            elif is_call and method != "close" and not method.startswith("_"):
                setattr(self, method, self._guarded(method))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)

    async def close(self) -> None:
        self._guard.close()
        await self._device.close()

    def _guarded(self, method: str) -> Callable[..., Awaitable[Any]]:
        async def call(*arguments: Any, **options: Any) -> Any:
            # Only a read shows that a login works: `confirm`, for one, may send nothing.
            async with self._login(is_proof=method in ("read_frequencies", "inventory")):
                return await getattr(self._device, method)(*arguments, **options)

        return call

    async def _stream(self, channels: Any) -> AsyncGenerator[Any, None]:
        async with (
            self._login(is_proof=True) as answered,
            aclosing(self.__getattr__("stream")(channels)) as items,
        ):
            async for item in items:
                answered()
                yield item

    @asynccontextmanager
    async def _login(self, *, is_proof: bool) -> AsyncIterator[Callable[[], None]]:
        def answered() -> None:
            if is_proof and not self._is_accepted:
                self._is_accepted, self._was_refused = True, False
                attempt.accepted()

        with self._guard.attempt() as attempt:
            if self._was_refused and attempt.secrets != self._opened_with:
                # A driver reads its secrets as it opens.
                old, self._device, self._opened_with = self._device, self._open(), attempt.secrets
                await old.close()
            if not self._is_accepted and (self._was_refused or attempt.secrets.key):
                await attempt.take_turn()
            try:
                yield answered
            except PermanentError as error:
                if not _REFUSED_LOGIN.search(str(error)):
                    raise
                self._is_accepted, self._was_refused = False, True
                raise attempt.refused(str(error).rstrip(".")) from None
            answered()


def _secrets(settings: DeviceSettings) -> LoginSecrets:
    """A digest of whatever looks like a secret, so that a change is noticed."""
    parts: list[object] = []
    for key, value in settings:
        if isinstance(value, SecretStr | SecretBytes):
            parts.append(value.get_secret_value())
        elif value and _SECRET_KEY.search(key):
            if isinstance(value, Path) or key.endswith("_file"):
                with suppress(InputError):
                    value = read_text(Path(value), _MAX_SECRET_BYTES)
            parts.append(value)
    user = getattr(settings, "username", None) or getattr(settings, "user", None)
    digest = hashlib.sha256(ascii(parts).encode()).hexdigest() if parts else None
    return LoginSecrets(str(user) if user else None, None, digest)
