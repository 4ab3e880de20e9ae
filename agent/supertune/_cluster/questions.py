"""What one agent asks another, and how it is answered."""

import asyncio
from typing import Any, Literal, TypeVar

import structlog
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_json

from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import NotFoundError, Order
from supertune_common.errors import (
    InputError,
    PermanentError,
    RetryableError,
    SupertuneError,
    UnsafeError,
)

T = TypeVar("T")

_log = structlog.get_logger(__name__)

# An answer is one of these words, a newline, and then JSON or the error's text.
_OK = b"ok"
_ERRORS: dict[bytes, type[SupertuneError]] = {
    b"not-found": NotFoundError,
    b"input": InputError,
    b"unsafe": UnsafeError,
    b"failed": SupertuneError,
}
_ORDERS = {kind.__name__: kind for kind in Order.__subclasses__()}
_OTHER_VERSION = "the agents run versions of supertune that differ; finish the upgrade"


class Question(BaseModel):
    about: Literal["statuses", "detail", "order", "runs", "notices", "run"]
    # A superchannel's, or a run's id.
    name: str | None = None
    limit: int = 0
    order: tuple[str, dict[str, Any]] | None = None

    @classmethod
    def ordering(cls, name: str, order: Order) -> "Question":
        return cls(about="order", name=name, order=(type(order).__name__, order.model_dump()))


async def answer(daemon: Daemon, question: bytes) -> bytes:
    try:
        found = await _look_up(daemon, Question.model_validate_json(question))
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


async def _look_up(daemon: Daemon, question: Question) -> object:
    name, journal = question.name or "", daemon.journal
    match question.about:
        case "statuses":
            return await daemon.own_statuses()
        case "runs":
            return await asyncio.to_thread(journal.runs, question.name, question.limit)
        case "notices":
            return await asyncio.to_thread(journal.notices, question.name, question.limit)
        case "run":
            return await asyncio.to_thread(journal.run, name)
    # A question is never passed on, or two agents could send it to and fro.
    if name not in daemon.keepers:
        raise RetryableError(daemon.ownership.absence(name))
    if question.order is None:
        return await daemon.detail(name)
    verb, fields = question.order
    if verb not in _ORDERS:
        raise PermanentError(_OTHER_VERSION)
    return await daemon.order(name, _ORDERS[verb].model_validate(fields))
