"""Starts `supertune` commands by forking a process that has already imported the code.

The tests start the command hundreds of times, and imports would take half of the suite's CPU.
A forked command is still a child of its test, with its own streams, folder, variables, signals
and exit status. It starts afresh off Linux, under `FRESH_STARTS=1`, and wherever a test asks for
something that a fork cannot give, such as another `PYTHONPATH`.
"""

import ctypes
import gc
import inspect
import json
import os
import pkgutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.metadata import entry_points
from unittest.mock import patch

_PACKAGES = ("supertune_common", "supertune_drivers", "supertune_sim", "supertune")
# The command line looks at its terminal as it is imported, so each command imports its own.
_LEFT_OUT = ("supertune._cli", "supertune.__main__", "supertune_drivers.testing")
_LIBRARIES = (
    *("typer", "rich.markdown", "rich.progress", "rich.table", "structlog", "pydantic_settings"),
    *("httpcore", "scipy.optimize", "pydantic.v1"),
    *("uvicorn.protocols.http.auto", "uvicorn.lifespan.off"),
)
# An interpreter reads these only as it starts.
_READ_AT_START = ("PYTHON", "LC_", "LANG", "TZ", "FRESH_STARTS")
_NEEDS_EXEC = ("preexec_fn", "pass_fds", "shell", "executable", "gid", "gids", "uid")
_PR_SET_CHILD_SUBREAPER = 36
_LONGEST_MESSAGE = 1 << 17


@contextmanager
def forked_starts(program):
    """While it lasts, `subprocess` and `asyncio` start `program` by forking."""
    if sys.platform != "linux" or os.environ.get("FRESH_STARTS"):
        yield
        return
    template, afresh = _Template(), subprocess.Popen._execute_child
    signature = inspect.signature(afresh)

    def start(process, *args, **keywords):
        call = signature.bind(process, *args, **keywords).arguments
        words = call["args"]
        is_ours = isinstance(words, list | tuple) and os.fspath(words[0]) == program
        if not (is_ours and template.suits(call)):
            return afresh(process, *args, **keywords)
        process.pid, process._child_created = template.fork(call), True
        ends = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
        return process._close_pipe_fds(*(call[end] for end in ends))

    try:
        with patch.object(subprocess.Popen, "_execute_child", start):
            yield
    finally:
        template.close()


class _Template:
    """The process that is forked. It starts when it is first needed."""

    def __init__(self):
        self._environment, self._process, self._lock = dict(os.environ), None, threading.Lock()
        self._ours, self._theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)

    def suits(self, call):
        def fixed(environment):
            return {k: v for k, v in environment.items() if k.startswith(_READ_AT_START)}

        is_plain = not any(call[key] for key in _NEEDS_EXEC)
        is_plain &= call["umask"] == call["process_group"] == -1
        return is_plain and fixed(_environment_of(call)) == fixed(self._environment)

    def fork(self, call):
        """The pid of a new child of ours."""
        given = (call["p2cread"], call["c2pwrite"], call["errwrite"])
        streams = [usual if fd == -1 else fd for usual, fd in enumerate(given)]
        os.umask(umask := os.umask(0o022))
        request = {
            "argv": [*map(os.fsdecode, call["args"])],
            "cwd": os.path.abspath(call["cwd"] or "."),  # noqa: PTH100
            "environment": {k: os.fsdecode(v) for k, v in _environment_of(call).items()},
            "umask": umask,
            "new_session": call["start_new_session"],
        }
        with self._lock, _adopting_orphans():
            if self._process is None:
                self._start()
            socket.send_fds(self._ours, [json.dumps(request).encode()], streams)
            return int(self._ours.recv(_LONGEST_MESSAGE))

    def close(self):
        self._ours.close()
        self._theirs.close()
        if self._process:
            self._process.kill()
            self._process.wait()

    def _start(self):
        with self._theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=self._theirs,
                env=self._environment | {"OPENBLAS_NUM_THREADS": "1"},
            )


def _environment_of(call):
    return os.environ if call["env"] is None else call["env"]


@contextmanager
def _adopting_orphans():
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        yield
    finally:
        prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


def _load():
    from pydantic import BaseModel

    def load(name):
        # A command that needs a broken module will say so itself.
        with suppress(Exception):
            for inner in pkgutil.iter_modules(getattr(import_module(name), "__path__", [])):
                if name.startswith(_PACKAGES) and f"{name}.{inner.name}" not in _LEFT_OUT:
                    load(f"{name}.{inner.name}")

    def build(model):
        if model.__module__.startswith(_PACKAGES):
            model.model_rebuild(raise_errors=False)
        for one in model.__subclasses__():
            build(one)

    for name in (*_PACKAGES, *_LIBRARIES):
        load(name)
    build(BaseModel)
    with suppress(Exception):
        _fill_caches()


def _fill_caches():
    from supertune_drivers._profiles.catalog import shipped_names, shipped_profile
    from supertune_drivers.internal.registry import driver_names

    driver_names()
    for name in shipped_names():
        shipped_profile(name)


def _serve():
    """Returns only in a command's process, with its request and its streams."""
    with socket.socket(fileno=os.dup(0)) as line:
        while True:
            message, streams, _, _ = socket.recv_fds(line, _LONGEST_MESSAGE, 3)
            if not message:
                sys.exit()
            # Forked twice, so that the test adopts the command and can wait for it.
            reading, writing = os.pipe()
            if not (parent := os.fork()):
                if pid := os.fork():
                    os.write(writing, str(pid).encode())
                    os._exit(0)
                os.close(reading)
                os.close(writing)
                return json.loads(message), streams
            for fd in (writing, *streams):
                os.close(fd)
            os.waitpid(parent, 0)
            line.send(os.read(reading, 20))
            os.close(reading)


def _become(request, streams):
    for usual, fd in enumerate(streams):
        os.dup2(fd, usual)
        os.close(fd)
    # Their buffering, and whether they can seek, were settled for the template's files.
    for usual, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        by_line = name == "stderr" or os.isatty(usual)
        new = open(  # noqa: SIM115
            usual, old.mode, 1 if by_line else -1, old.encoding, old.errors, "\n", closefd=False
        )
        new.reconfigure(write_through=old.write_through)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    if request["new_session"]:
        os.setsid()
    os.chdir(request["cwd"])
    os.umask(request["umask"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv[:] = request["argv"]


if __name__ == "__main__":
    (script,) = entry_points(group="console_scripts", name="supertune")
    gc.disable()
    _load()
    gc.freeze()
    gc.enable()
    _become(*_serve())
    sys.exit(script.load()())
