"""The agents of the fleet, each under its lease."""

import asyncio
import zlib

from pydantic import ValidationError

from supertune._cluster.placement import Member
from supertune._cluster.session import Session
from supertune._store.key_value import KeyChange


class Membership:
    def __init__(self, session: Session) -> None:
        self.members: dict[int, Member] = {}
        self._session, self._prefix = session, session.keys.agents
        self._now = asyncio.get_running_loop().time
        self.changed_at = self._now()
        self._announced: Member | None = None
        self._note(list(session.mirror.entries))
        session.mirror.listeners.append(self._note)

    def others(self) -> list[int]:
        return [lease for lease in self.members if lease != self._session.lease.id]

    def superchannels(self) -> set[str]:
        """Those in any agent's file."""
        return {name for member in self.members.values() for name in member.locks}

    async def announce(self, member: Member) -> None:
        if member is not self._announced:
            lease, body = self._session.lease.id, zlib.compress(member.model_dump_json().encode())
            await self._session.store.commit(
                {}, [KeyChange(f"{self._prefix}{lease:x}", body, lease)]
            )
            self._announced = member

    def _note(self, keys: list[str]) -> None:
        if not any(key.startswith(self._prefix) for key in keys):
            return
        self.changed_at, self.members = self._now(), {}
        for entry in self._session.mirror.under(self._prefix).values():
            try:
                self.members[entry.lease] = Member.model_validate_json(zlib.decompress(entry.value))
            except (zlib.error, ValidationError):
                # It is given nothing, and whatever it has locked stays its own.
                continue
