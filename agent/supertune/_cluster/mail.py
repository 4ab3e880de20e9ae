"""Questions and answers between agents, through the store, so that none needs another's address.

A letter lives under its recipient's lease. A question is `ask/<id>/<sender>`, and its answer
comes in parts, `reply/<id>/<part>/<parts>`.
"""

import asyncio
import re
import secrets
import zlib
from collections.abc import Awaitable, Callable
from contextlib import suppress

from supertune._cluster.mirror import Mirror
from supertune._cluster.session import Session
from supertune._cluster.store import MOST_BYTES, Change, Entry, StoreError
from supertune_common.errors import RetryableError

_ASK = re.compile(r"ask/(\w+)/([0-9a-f]+)")
_REPLY = re.compile(r"reply/(\w+)/(\d+)/(\d+)")
_PICKUP_S = 3.0


class Mail:
    """A question is answered at most once: whoever deletes it, has it."""

    def __init__(self, session: Session, answer: Callable[[bytes], Awaitable[bytes]]) -> None:
        self._session, self._store, self._answer = session, session.store, answer
        self._prefix = session.keys.mailbox(session.lease.id)
        self._inbox = Mirror(session.store, self._prefix)
        self._awaited: dict[str, tuple[dict[int, bytes], asyncio.Event]] = {}
        self._inbox.listeners.append(self._open)
        session.spawn(self._inbox.follow())

    async def ask(self, lease: int, who: str, question: bytes, patience_s: float) -> bytes:
        number = secrets.token_hex(8)
        key = f"{self._session.keys.mailbox(lease)}ask/{number}/{self._session.lease.id:x}"
        parts, is_whole = self._awaited[number] = {}, asyncio.Event()
        unsure = "an order may have been carried out all the same, so see `supertune status`"
        try:
            revision = await self._store.commit({}, [Change(key, question, lease)]) or 0
            if not await _comes(is_whole, _PICKUP_S):
                if await self._store.commit({key: revision}, [Change(key)]):
                    raise RetryableError(f"{who} does not answer; nothing was done")
                if not await _comes(is_whole, patience_s):
                    raise RetryableError(f"{who} did not answer in time; {unsure}")
        except StoreError as error:
            raise RetryableError(f"{who} cannot be asked: {error}; {unsure}") from None
        finally:
            del self._awaited[number]
        return zlib.decompress(b"".join(parts[i] for i in sorted(parts)))

    def _open(self, keys: list[str]) -> None:
        for key in keys:
            if letter := self._inbox.entries.get(key):
                self._session.spawn(self._handle(letter))

    async def _handle(self, letter: Entry) -> None:
        subject = letter.key.removeprefix(self._prefix)
        if (reply := _REPLY.fullmatch(subject)) and reply[1] in self._awaited:
            parts, is_whole = self._awaited[reply[1]]
            parts[int(reply[2])] = letter.value
            if len(parts) == int(reply[3]):
                is_whole.set()
        # After a failure, the sender's patience runs out, and the lease clears up what is left.
        with suppress(StoreError):
            is_ours = await self._store.commit({letter.key: letter.revision}, [Change(letter.key)])
            if is_ours and (ask := _ASK.fullmatch(subject)):
                await self._reply(int(ask[2], 16), ask[1], await self._answer(letter.value))

    async def _reply(self, lease: int, number: str, answer: bytes) -> None:
        packed = await asyncio.to_thread(zlib.compress, answer)
        starts = range(0, len(packed), MOST_BYTES)
        for part, start in enumerate(starts):
            key = f"{self._session.keys.mailbox(lease)}reply/{number}/{part}/{len(starts)}"
            await self._store.commit({}, [Change(key, packed[start : start + MOST_BYTES], lease)])


async def _comes(event: asyncio.Event, within_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            await event.wait()
    return event.is_set()
