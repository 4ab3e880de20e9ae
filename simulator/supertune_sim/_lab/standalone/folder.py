"""The lab's folder. Each start adds a subfolder, and nothing else in it is ever lost."""

import fcntl
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from supertune_common.errors import InputError, RetryableError
from supertune_sim._lab.credentials import write_private

CONFIG_NAME = "supertune.yaml"

_START = re.compile(r"start-([0-9]{1,9})")
_MAX_CONFIG_BYTES = 16 * 2**20


@contextmanager
def new_start(folder: Path) -> Iterator[Path]:
    """Hold `folder` against other labs, and yield a new subfolder that only its owner can enter."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise _unusable(folder, error) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            start = folder.absolute() / f"start-{max(starts(folder), default=0) + 1}"
            start.mkdir(mode=0o700)
        except BlockingIOError:
            raise RetryableError(
                f"a lab is already running in {folder}; stop it, or give this one another --folder"
            ) from None
        except OSError as error:
            raise _unusable(folder, error) from None
        yield start
    finally:
        os.close(descriptor)


def starts(folder: Path) -> dict[int, Path]:
    """The subfolders of earlier starts, by number."""
    found = ((_START.fullmatch(path.name), path) for path in folder.glob("start-*"))
    return {int(match[1]): path for match, path in found if match}


def write_config(start: Path, text: str) -> Path:
    """Write the configuration at the top of the folder, unless a file there is somebody's work."""
    content = _signed(text.encode())
    path = write_private(start / CONFIG_NAME, content)
    usual = start.parent / CONFIG_NAME
    return path.replace(usual) if _may_replace(usual) else path


def _signed(body: bytes) -> bytes:
    digest = hashlib.sha256(body).hexdigest()[:12]
    first_line = f"# Made by `supertune lab`, which replaces it unless you edit it. ({digest})\n"
    return first_line.encode() + body


def _may_replace(path: Path) -> bool:
    if not os.path.lexists(path):
        return True
    try:
        if path.is_symlink() or not path.is_file() or path.stat().st_size > _MAX_CONFIG_BYTES:
            return False
        content = path.read_bytes()
    except OSError:
        return False
    return content == _signed(content.partition(b"\n")[2])


def _unusable(folder: Path, error: OSError) -> InputError:
    why = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"{folder} cannot be the lab's folder ({why}); choose another with --folder")
