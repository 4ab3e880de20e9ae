"""Requests between agents, through the store, so that none needs another's address.

A message lives under its recipient's lease. A request is `ask/<id>/<sender>`, and its reply
comes in parts, `reply/<id>/<part>/<parts>`.
"""

import asyncio
import math
import re
import secrets
import zlib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Literal, TypeVar

import structlog
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_json

from supertune._cluster.session import Session
from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import NotFoundError, Order, PauseOrder
from supertune._store.claim import LeaseLostError
from supertune._store.key_value import MOST_BYTES, Entry, KeyChange, StoreError
from supertune._store.mirror import Mirror
from supertune_common.errors import (
    InputError,
    PermanentError,
    RetryableError,
    SupertuneError,
    UnsafeError,
)

_ASK = re.compile(r"ask/(\w+)/([0-9a-f]+)")
_REPLY = re.compile(r"reply/(\w+)/(\d+)/(\d+)")
_PICKUP_S, _LOOK_EVERY_S = 3.0, 1.0


class Rpc:
    """A request is answered at most once: whoever deletes it, has it."""

    def __init__(self, session: Session, answer: Callable[[bytes], Awaitable[bytes]]) -> None:
        self._session, self._store, self._answer = session, session.store, answer
        self._prefix = session.keys.mailbox(session.lease.id)
        self._inbox = Mirror(session.store, self._prefix, session.lease.lose)
        self._awaited: dict[str, tuple[dict[int, bytes], asyncio.Event]] = {}
        self._inbox.listeners.append(self._open)
        session.spawn(self._inbox.follow())

    async def ask(self, lease: int, who: str, request: bytes, patience_s: float) -> bytes:
        number = secrets.token_hex(8)
        key = f"{self._session.keys.mailbox(lease)}ask/{number}/{self._session.lease.id:x}"
        parts, is_whole = self._awaited[number] = {}, asyncio.Event()
        unsure = "an order may have been carried out all the same, so see `supertune status`"
        try:
            revision = await self._store.commit({}, [KeyChange(key, request, lease)]) or 0
            if not await _comes(is_whole, _PICKUP_S):
                if await self._store.commit({key: revision}, [KeyChange(key)]):
                    raise RetryableError(f"{who} does not answer; nothing was done")
                if not await self._comes_while_alive(is_whole, lease, patience_s):
                    raise RetryableError(f"{who} did not answer in time; {unsure}")
        except StoreError as error:
            raise RetryableError(f"{who} cannot be asked: {error}; {unsure}") from None
        finally:
            del self._awaited[number]
        return zlib.decompress(b"".join(parts[i] for i in sorted(parts)))

    async def _comes_while_alive(self, reply: asyncio.Event, lease: int, within_s: float) -> bool:
        """Once that lease has ended, the time is better spent on asking its successor."""
        member = f"{self._session.keys.agents}{lease:x}"
        for _ in range(math.ceil(within_s / _LOOK_EVERY_S)):
            if await _comes(reply, _LOOK_EVERY_S) or member not in self._session.mirror.entries:
                break
        return reply.is_set()

    def _open(self, keys: list[str]) -> None:
        for key in keys:
            if message := self._inbox.entries.get(key):
                self._session.spawn(self._handle(message))

    async def _handle(self, message: Entry) -> None:
        subject = message.key.removeprefix(self._prefix)
        if (reply := _REPLY.fullmatch(subject)) and reply[1] in self._awaited:
            parts, is_whole = self._awaited[reply[1]]
            parts[int(reply[2])] = message.value
            if len(parts) == int(reply[3]):
                is_whole.set()
        # After a failure, the sender's patience runs out, and the lease clears up what is left.
        with suppress(StoreError):
            is_ours = await self._store.commit(
                {message.key: message.revision}, [KeyChange(message.key)]
            )
            if is_ours and (ask := _ASK.fullmatch(subject)):
                await self._reply(int(ask[2], 16), ask[1], await self._answer(message.value))

    async def _reply(self, lease: int, number: str, answer: bytes) -> None:
        packed = await asyncio.to_thread(zlib.compress, answer)
        starts = range(0, len(packed), MOST_BYTES)
        for part, start in enumerate(starts):
            key = f"{self._session.keys.mailbox(lease)}reply/{number}/{part}/{len(starts)}"
            await self._store.commit(
                {}, [KeyChange(key, packed[start : start + MOST_BYTES], lease)]
            )


async def _comes(event: asyncio.Event, within_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            await event.wait()
    return event.is_set()


T = TypeVar("T")

_log = structlog.get_logger(__name__)

# An answer is one of these words, a newline, and then JSON or the error's text.
_OK = b"ok"
_ERRORS: dict[bytes, type[SupertuneError]] = {
    b"not-found": NotFoundError,
    b"input": InputError,
    b"unsafe": UnsafeError,
    b"retry": RetryableError,
    b"failed": SupertuneError,
}
_ORDERS = {kind.__name__: kind for kind in Order.__subclasses__() + PauseOrder.__subclasses__()}
_OTHER_VERSION = "the agents run versions of supertune that differ; finish the upgrade"


class RpcRequest(BaseModel):
    about: Literal["statuses", "detail", "order", "runs", "notices", "run"]
    # A superchannel's, or a run's id.
    name: str | None = None
    limit: int = 0
    order: tuple[str, dict[str, Any]] | None = None

    @classmethod
    def ordering(cls, name: str, order: Order) -> "RpcRequest":
        return cls(about="order", name=name, order=(type(order).__name__, order.model_dump()))


async def answer(daemon: Daemon, request: bytes) -> bytes:
    try:
        found = await _look_up(daemon, RpcRequest.model_validate_json(request))
        return b"%b\n%b" % (_OK, to_json(found, inf_nan_mode="null"))
    except SupertuneError as error:
        word = next(word for word, kind in _ERRORS.items() if isinstance(error, kind))
        return b"%b\n%b" % (word, str(error).encode(errors="replace"))
    except ValidationError:
        return f"failed\n{_OTHER_VERSION}".encode()
    except Exception as error:
        _log.exception("cannot answer another agent")
        return f"failed\n{daemon.ownership.agent} failed with {type(error).__name__}".encode()


def read_answer(reply: bytes, kind: TypeAdapter[T]) -> T:
    """Its value, or the error that the other agent met."""
    word, _, body = reply.partition(b"\n")
    if word != _OK:
        raise _ERRORS.get(word, SupertuneError)(body.decode(errors="replace"))
    try:
        return kind.validate_json(body)
    except ValidationError:
        raise PermanentError(_OTHER_VERSION) from None


async def _look_up(daemon: Daemon, request: RpcRequest) -> object:
    name, journal = request.name or "", daemon.journal
    match request.about:
        case "statuses":
            return await daemon.own_statuses()
        case "runs":
            return await asyncio.to_thread(journal.runs, request.name, request.limit)
        case "notices":
            return await asyncio.to_thread(journal.notices, request.name, request.limit)
        case "run":
            return await asyncio.to_thread(journal.run, name)
    # A request is never passed on, or two agents could send it to and fro.
    if name not in daemon.supervisors:
        raise RetryableError(daemon.ownership.absence(name))
    if request.order is None:
        return await daemon.detail(name)
    verb, fields = request.order
    if verb not in _ORDERS:
        raise PermanentError(_OTHER_VERSION)
    try:
        return await daemon.order(name, _ORDERS[verb].model_validate(fields))
    except LeaseLostError as error:
        # Its next owner can be asked.
        raise RetryableError(str(error)) from None
