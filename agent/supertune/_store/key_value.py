"""What the cluster needs of etcd. Tests put a store in memory behind the same interface."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from typing import NamedTuple, Protocol

from supertune_common.errors import RetryableError

# etcd's default limits are 128 operations and 1.5 MiB in one request.
MOST_CHANGES, MOST_BYTES = 100, 1 << 20
ABSENT = 0


class StoreError(RetryableError):
    """No answer, or a refusal. A transaction may have been applied all the same, or may yet be."""


class StoreRefusedError(StoreError):
    """etcd answered, and said no."""


class Entry(NamedTuple):
    """A key as it stands. In a watch, an empty value says that it was deleted."""

    key: str
    value: bytes
    # That of the transaction which last changed it.
    revision: int
    lease: int = 0


class KeyChange(NamedTuple):
    """A put, or with no value a delete. A key with a lease ends with that lease."""

    key: str
    value: bytes = b""
    lease: int = 0


class Store(Protocol):
    """Every call answers or raises StoreError within a short time."""

    async def grant(self, ttl_s: int) -> int:
        """A new lease, which lasts at least this long."""

    async def keep_alive(self, lease: int) -> bool:
        """Start its time afresh. False if it has ended."""

    async def revoke(self, lease: int) -> None:
        """End it now, if it has not ended."""

    async def get(self, key: str) -> Entry | None:
        """The key as a quorum has it."""

    async def range(self, prefix: str) -> tuple[list[Entry], int]:
        """Every key under `prefix` as a quorum has it, and the revision of that moment."""

    async def commit(self, expected: Mapping[str, int], changes: Sequence[KeyChange]) -> int | None:
        """Apply all, if each key is at its expected revision or ABSENT. The revision, or None."""

    def watch(self, prefix: str, after: int) -> AsyncGenerator[list[Entry], None]:
        """Every later change, in order, with no transaction split. It ends only by raising."""

    async def close(self) -> None: ...


class KeyPrefixes:
    """The prefixes of what is stored. A layout that old agents cannot share gets a new version."""

    def __init__(self, prefix: str) -> None:
        root = f"{prefix.rstrip('/')}/v1/"
        # Every agent follows all of this.
        self.state = f"{root}state/"
        self.agents = f"{self.state}agents/"
        self.locks = f"{self.state}locks/"
        self.sessions = f"{self.state}sessions/"
        self.records = f"{self.state}standings/"
        # Never written: asking to shows whether etcd takes writes.
        self.probe = f"{root}probe"
        self._mail = f"{root}mail/"

    def mailbox(self, lease: int) -> str:
        return f"{self._mail}{lease:x}/"
