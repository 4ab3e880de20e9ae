"""Runs the machine's mosquitto as the lab's broker."""

import asyncio
import os
import shutil
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from supertune_common.errors import PermanentError, RetryableError
from supertune_sim._lab.credentials import HOST
from supertune_sim._lab.options import Broker

# Packages put it in sbin, which is not on an ordinary user's PATH.
_ALSO_IN = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
_START_S = 30


def find_mosquitto() -> str:
    path = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *_ALSO_IN]))
    if path is None:
        raise PermanentError(
            "MQTT needs a broker: install mosquitto (on Debian: apt-get install mosquitto), "
            "or name one with --broker HOST:PORT"
        )
    return path


@asynccontextmanager
async def run_mosquitto(program: str, folder: Path) -> AsyncIterator[Broker]:
    """A broker on a free loopback port, with its settings and its log in `folder`."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    settings, log = folder / "mosquitto.conf", folder / "mosquitto.log"
    settings.write_text(f"listener {port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\n")
    with log.open("xb") as output:
        process = await asyncio.create_subprocess_exec(
            program, "-c", settings, stdin=asyncio.subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        deadline = asyncio.get_running_loop().time() + _START_S
        while not _is_listening(port):
            if process.returncode is not None or asyncio.get_running_loop().time() > deadline:
                raise RetryableError(f"mosquitto did not start; {log} says why")
            await asyncio.sleep(0.02)
        yield Broker(HOST, port)
    finally:
        # It has nothing to save.
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
