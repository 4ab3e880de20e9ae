"""Why a move did not go as planned."""

from supertune._model.reasons import Cause
from supertune_common.errors import PermanentError, SupertuneError, UnsafeError


class UndoneError(SupertuneError):
    """A device went back to an earlier value of ours: a commit expired, or it restarted."""


class StoppedError(UnsafeError):
    """The run has to end, so no outward write may begin."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.text)
        self.cause = cause


class IgnoredError(PermanentError):
    """The device answered ok and changed nothing."""


class NotAppliedError(PermanentError):
    """The reply was lost, and the read-back shows that the write did not happen."""
