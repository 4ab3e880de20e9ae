"""Helpers that tests of every package share."""

import functools
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from supertune_common.virtual_time import run_virtual

ROOT = Path(__file__).parent.parent
SUPERTUNE = str(Path(sys.executable).with_name("supertune"))


def supertune(*args, expect=0, **options):
    """Run the installed command, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [SUPERTUNE, *map(str, args)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stderr
    return done


def supertune_json(*args, **options):
    return json.loads(supertune(*args, "--json", **options).stdout)


def virtual_time(test):
    """Run an async test on virtual time."""

    @functools.wraps(test)
    def wrapper(*args, **kwargs):
        run_virtual(test(*args, **kwargs))

    return wrapper


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def missing(reason):
    """Skip for a user, and fail under CI, which installs every peer."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def require_program(name, package):
    """The path of a peer's program."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    return path or missing(f"{name} is not installed; on Debian: apt-get install {package}")
