"""Keeps refused logins from locking an account.

A TACACS or RADIUS server counts an account's failures in a row, on whichever devices they happen.
So the record is kept for the whole process, by user and secret, and within that by address:

- An address that has refused waits for longer each time.
- Once two addresses have refused with no success in between, the secret itself is in doubt, and
  the others wait too. An address that accepted it heeds only others that once did: a device that
  lacks the account must not keep a run from reaching the rest.
- Unless the secret has just worked, no more logins are under way than may still be refused.

A new secret has no record, so it is tried at once.
"""

import asyncio
import hashlib
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from weakref import WeakSet, WeakValueDictionary

from supertune_common.backoff import backoff_s
from supertune_common.errors import InputError, LoginRefusedError, RetryableError, SupertuneError

# How often a caller that is held back should ask again. Asking sends nothing.
ASK_AGAIN_S = 1.0

# After the first refusal, the second, and so on. The first may be a server's hiccup.
_WAITS_S = (30.0, 300.0, 900.0, 3600.0)
_REFUSALS_ALLOWED = 2
# When a secret in doubt is tried again, an address that has not refused it goes first.
_HEAD_START_S = 60.0
# For this long after a success, logins need not take turns.
_PROOF_S = 10.0
# A login that hangs gives up its turn. Servers delay a refusal by 2 or 3 s.
_TURN_S = 5.0
_FIRST_POLL_S, _LONGEST_POLL_S = 0.005, 0.25
# Requests that follow each other this closely are one, such as `resume --all`.
_ONE_REQUEST_S = 1.0
_ABOUT_THE_WAIT = ". To keep the account from being locked, the next try is at"


@dataclass(frozen=True)
class LoginSecrets:
    username: str | None
    password: str | None = field(repr=False)
    # Whatever else proves who we are, such as the text of a private key.
    key: str | None = field(default=None, repr=False)


class _Refused(NamedTuple):
    at: float
    unix_time: float
    text: str
    had_accepted: bool


@dataclass
class _Address:
    has_accepted: bool = False
    refusals: int = 0
    last: _Refused | None = None


class _Account:
    def __init__(self) -> None:
        self.addresses: dict[str, _Address] = defaultdict(_Address)
        # By address, since the last success.
        self.in_a_row: dict[str, _Refused] = {}
        self.under_way: dict[LoginAttempt, float] = {}
        self.accepted_at = self.requested_at = -math.inf


# NETCONF logs in on threads of its own.
_lock = threading.RLock()
# An account's record lasts while a guard uses it. A reload opens the new devices first.
_accounts: WeakValueDictionary[bytes, _Account] = WeakValueDictionary()
_guards: WeakSet["LoginGuard"] = WeakSet()


class LoginGuard:
    """Stands before the logins of one device. `read` may raise InputError, here and now."""

    def __init__(self, name: str, address: str, read: Callable[[], LoginSecrets]) -> None:
        self.name, self.address, self._read = name, address, read
        self.secrets = read()
        self._account: _Account | None = None
        with _lock:
            self._find_account()
            _guards.add(self)

    def attempt(self) -> "LoginAttempt":
        """Read the secrets again, and raise LoginRefusedError if they must not be tried yet."""
        # A file that is being replaced, or was removed after the start, leaves the last in use.
        with suppress(InputError):
            self.secrets = self._read()
        with _lock:
            return LoginAttempt(self._find_account(), self.address, self.secrets)

    @property
    def is_holding(self) -> bool:
        try:
            self.attempt()
        except LoginRefusedError:
            return True
        return False

    def close(self) -> None:
        self._account = None

    def _find_account(self) -> _Account:
        secrets = self.secrets
        # Logins with no user share no account.
        whose = (secrets.username or [self.address], secrets.password, secrets.key)
        key = hashlib.sha256(ascii(whose).encode()).digest()
        self._account = account = _accounts.get(key) or _accounts.setdefault(key, _Account())
        return account

    def _forgive(self) -> None:
        if account := self._account:
            account.addresses[self.address].last = None
            if _now() - account.requested_at > _ONE_REQUEST_S:
                account.in_a_row.clear()
            account.requested_at = _now()


def retry_logins(names: Collection[str] | None = None) -> None:
    """A person has asked, so these devices (None: all) may be tried once more, at once."""
    with _lock:
        for guard in _guards:
            if names is None or guard.name in names:
                guard._forgive()


class LoginAttempt:
    """A context manager. Take a turn just before a secret is sent, then say what came of it."""

    def __init__(self, account: _Account, address: str, secrets: LoginSecrets) -> None:
        self.secrets = secrets
        self._account, self._address = account, address
        self._record = account.addresses[address]
        self._check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_turn()

    async def take_turn(self) -> None:
        """Raises LoginRefusedError if those who went first were refused."""
        # The others may be on any thread, so there is no event to wait for.
        waits = backoff_s(_FIRST_POLL_S, _LONGEST_POLL_S)
        while not self._try_turn():  # noqa: ASYNC110
            await asyncio.sleep(next(waits))

    def accepted(self) -> None:
        with _lock:
            self._record.has_accepted, self._record.refusals, self._record.last = True, 0, None
            self._account.in_a_row.clear()
            self._account.accepted_at = _now()
            self._end_turn()

    def refused(self, text: str, *, is_certain: bool = True) -> SupertuneError:
        """Record it, and return the error to raise. `text` says what happened, and the cure.

        A server that only hangs up may be restarting, so it gets its second try with no wait.
        """
        with _lock:
            record, in_a_row = self._record, self._account.in_a_row
            earlier = in_a_row.pop(self._address, None)
            had_accepted = earlier.had_accepted if earlier else record.has_accepted
            refusal = _Refused(_now(), time.time(), text, had_accepted)
            record.refusals += 1
            self._end_turn()
            if not is_certain and record.refusals == 1:
                if not had_accepted:  # or a wrong secret would be sent once to every device
                    in_a_row[self._address] = refusal
                return RetryableError(text)
            record.has_accepted = False
            record.last = in_a_row[self._address] = refusal
            return self._hold() or LoginRefusedError(text)

    def _try_turn(self) -> bool:
        with _lock:
            account, now = self._account, _now()
            if self in account.under_way:
                return True
            self._check()
            others = [other for other, at in account.under_way.items() if now - at < _TURN_S]
            if not self._record.has_accepted and any(o._record is self._record for o in others):
                return False
            is_proven = not account.in_a_row and now - account.accepted_at < _PROOF_S
            if (
                others
                and not is_proven
                and len(others) + len(account.in_a_row) >= _REFUSALS_ALLOWED
            ):
                return False
            account.under_way[self] = now
            return True

    def _end_turn(self) -> None:
        with _lock:
            self._account.under_way.pop(self, None)

    def _check(self) -> None:
        if error := self._hold():
            raise error

    def _hold(self) -> LoginRefusedError | None:
        """Its text stays the same while it lasts, so that it is logged once."""
        record, own = self._record, self._record.last
        waits = [(own, _wait_s(record.refusals))] if own else []
        witnesses = {
            address: refusal
            for address, refusal in self._account.in_a_row.items()
            if refusal.had_accepted or not record.has_accepted
        }
        if len(witnesses) >= _REFUSALS_ALLOWED:
            wait_s = _wait_s(len(witnesses)) + (_HEAD_START_S if record.refusals else 0)
            waits.append(([*witnesses.values()][-1], wait_s))
        if not (waits := [(refusal, s) for refusal, s in waits if _now() < refusal.at + s]):
            return None
        text = (
            own.text
            if own
            else f"no login was sent to {self._address}, because "
            f"{' and '.join([*witnesses][-2:])} refused the same user and secret; "
            "check `username`, and the password or key"
        )
        due = time.gmtime(max(refusal.unix_time + s for refusal, s in waits))
        return LoginRefusedError(
            f"{text}{_ABOUT_THE_WAIT} "
            f"{time.strftime('%H:%M:%S', due)} UTC, or when the secret changes or a person asks"
        )


def without_wait(error: LoginRefusedError) -> str:
    """The refusal alone, for a command that will not try again."""
    return str(error).partition(_ABOUT_THE_WAIT)[0]


def _wait_s(refusals: int) -> float:
    return _WAITS_S[min(refusals, len(_WAITS_S)) - 1]


def _now() -> float:
    """The event loop's time, which on a real loop is the same on every thread."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()
