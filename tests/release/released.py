"""The code of the last release, from git."""

import os
import subprocess
import sys

from tests.release.shell import environment
from tests.support import ROOT

COMMIT = "9f9f55c"
_PACKAGES = {"agent": "supertune", "drivers": "supertune_drivers", "simulator": "supertune_sim"}


class NoReleaseError(Exception):
    """There is no git, or the clone lacks the commit."""


def extract(folder):
    """The folders to put on PYTHONPATH. The installed entry points then lead into them."""
    try:
        command = ["git", "archive", COMMIT, *_PACKAGES]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise NoReleaseError("git is not installed") from None
    except subprocess.CalledProcessError as error:
        raise NoReleaseError(f"git cannot give {COMMIT}: {os.fsdecode(error.stderr)}") from None
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    code = [folder / part for part in _PACKAGES]
    # Otherwise the installed code would be compared with itself.
    ask = "import sys, importlib.util as u; [print(u.find_spec(n).origin) for n in sys.argv[1:]]"
    command = [sys.executable, "-c", ask, *_PACKAGES.values()]
    origins = subprocess.check_output(command, env=environment(*code), text=True).splitlines()
    assert all(origin.startswith(str(folder)) for origin in origins), origins
    return code
