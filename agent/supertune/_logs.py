"""Logs go to stderr: readable on a terminal, JSON lines elsewhere."""

import logging
import sys

# These log whole payloads, logins included, or repeat what the agent reports itself.
_SILENCED = ("asyncssh", "grpc", "httpcore", "httpx", "mqtt", "ncclient")


class _Stderr:
    """Follows `sys.stderr`, which a progress bar replaces while it shows."""

    def write(self, text: str) -> None:
        sys.stderr.write(text)

    def flush(self) -> None:
        sys.stderr.flush()


def configure_logs(level: str = "info") -> None:
    """Send our logs and those of libraries through one renderer."""
    import structlog  # Slow to load, and a command that only asks the daemon logs nothing.

    terminal = sys.stderr.isatty()
    shared: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal),
        # Plain tracebacks: the rich ones show local variables, and so secrets.
        structlog.processors.format_exc_info,
    ]
    renderer: structlog.typing.Processor = (
        structlog.dev.ConsoleRenderer(
            sort_keys=False,
            repr_native_str=True,
            exception_formatter=structlog.dev.plain_traceback,
        )
        if terminal
        else structlog.processors.JSONRenderer()
    )
    number = logging.getLevelNamesMapping()[level.upper()]
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(number),
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler(_Stderr())
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("supertune", "supertune_drivers", "supertune_sim"):
        logging.getLogger(package).setLevel(number)
    for library in _SILENCED:
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
