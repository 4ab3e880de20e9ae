"""One family of errors, sorted by what the caller should do next."""


class SupertuneError(Exception):
    """The root. Its message is fit to show: what was wrong, where, and the cure."""


class InputError(SupertuneError, ValueError):
    """A file, flag or argument is wrong. A person has to correct it."""


class RetryableError(SupertuneError):
    """Nothing was changed, and the same call may work later: no route, a held lock."""


class PermanentError(SupertuneError):
    """Nothing was changed, and trying again will not help: a bad login, a refused edit."""


class LoginRefusedError(PermanentError):
    """A login was refused, or is not being tried so that its account is not locked."""


class UnsafeError(SupertuneError):
    """A safety rule forbids the action. Nothing was changed."""


class ForeignChangeError(UnsafeError):
    """Somebody else changed a frequency, so it is not ours to write."""


class OutcomeUnknownError(SupertuneError):
    """A write may or may not have happened. Read back before doing anything else."""
