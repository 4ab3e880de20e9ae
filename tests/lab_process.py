"""`supertune lab` in a process of its own, as a user runs it."""

import json
import select
import signal
import subprocess
import time
from pathlib import Path

from supertune_sim._lab.standalone.control import ask
from tests.support import SUPERTUNE

_DEADLINE_S = 120


class LabProcess:
    """`with LabProcess(folder, "--transport", "gnmi") as lab:`, then use `lab.config`.

    `inject`, `clear` and `status` use the control socket directly, which saves starting a command.
    """

    def __init__(self, folder, *options):
        self.folder = Path(folder)
        self._command = [SUPERTUNE, "lab", "--json", "--folder", str(folder), *map(str, options)]

    def __enter__(self):
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self._errors = self.folder.with_name(f"{self.folder.name}.stderr")
        with self._errors.open("w") as errors:
            self.process = subprocess.Popen(self._command, stdout=subprocess.PIPE, stderr=errors)
        spoke, _, _ = select.select([self.process.stdout], [], [], _DEADLINE_S)
        line = self.process.stdout.readline() if spoke else b""
        if not line:
            self.stop()
            raise RuntimeError(f"the lab did not start:\n{self.stderr}")
        self.ready = json.loads(line)
        self.config = Path(self.ready["config"])
        return self

    def __exit__(self, *_):
        self.stop()
        assert "Traceback" not in self.stderr, self.stderr

    @property
    def stderr(self):
        return self._errors.read_text()

    def stop(self, number=signal.SIGTERM):
        """Send a signal, and return the exit status."""
        self.process.send_signal(number)
        try:
            return self.process.wait(_DEADLINE_S)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def inject(self, kind, **fields):
        """`fields` are those of a Fault: device, channel, amount, duration_s, after_writes..."""
        return ask(self.folder, "inject", fault={"kind": kind, **fields})["injected"]

    def clear(self, kind=None, device=None):
        ask(self.folder, "clear", kind=kind, device=device)

    def status(self):
        return ask(self.folder, "status")

    def wait_for(self, condition):
        """Poll until `condition(status)` holds, and return that status."""
        deadline = time.monotonic() + _DEADLINE_S
        while not condition(status := self.status()):
            assert time.monotonic() < deadline, f"the lab never got there: {status}"
            time.sleep(0.05)
        return status

    def truth(self, name="west-east"):
        """A superchannel's `frequencies_mhz`, `snr_db` and more: forward, and then reverse."""
        return self.status()["superchannels"][name]

    def shortfall_db(self, name="west-east"):
        """How far the worst subchannel truly is from the best that it could be."""
        truth = self.truth(name)
        return truth["optimum_db"]["min"] - min(truth["snr_db"])

    def writes(self):
        """Both shelves' own records, in the order that things happened."""
        writes = (w for device in self.status()["devices"].values() for w in device["writes"])
        return sorted(writes, key=lambda write: write["edit"])
