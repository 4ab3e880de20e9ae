"""Debian's Chromium, and a daemon on simulated devices for it to look at."""

import json
import subprocess
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from supertune._http.access import address_path, published_address
from tests.support import SUPERTUNE, require_program

TOKEN = "a-token-for-the-page"

# Playwright turns the sandbox off by itself, as a root user needs.
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
_DEADLINE_S = 120
# Gives each two labels of a figure that cover each other, and each that leaves the screen.
COLLISIONS = """() => [...document.querySelectorAll(".plot")].flatMap((plot) => {
  const labels = [...plot.querySelectorAll("text")]
    .map((one) => [one.textContent, one.getBoundingClientRect()])
    .filter(([, box]) => box.width);
  return labels.flatMap(([words, a], i) => [
    ...(a.left < 0 || a.right > innerWidth ? [[words]] : []),
    ...labels.slice(0, i)
      .filter(([, b]) => a.left < b.right && b.left < a.right
        && a.top + 3 < b.bottom && b.top + 3 < a.bottom)
      .map(([other]) => [words, other]),
  ]);
})"""


@contextmanager
def chromium():
    path = require_program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


def superchannel(number, size=4, **keys):
    subchannels = [
        {
            "frequency": f"{193_100_000 + 17_250 * (2 * i + 1 - size)} MHz",
            "tx": {"device": "west", "channel": f"OCH-{number}-{i + 1}"},
            "rx": {"device": "east", "channel": f"OCH-{number}-{i + 1}"},
        }
        for i in range(size)
    ]
    plan = {"center": "193.1 THz", "width": f"{34.5 * size - 0.5} GHz", "symbol_rate": "32 GBd"}
    return {**plan, "min_snr": "9 dB", "subchannels": subchannels, **keys}


@contextmanager
def daemon(folder, superchannels, *options, **keys):
    """Yields the page's address. The configuration is `folder`/supertune.yaml."""
    device = {"driver": "simulated", "sample_interval": "10 s"}
    config = {
        "mode": "live",
        "state_dir": str(folder),
        "api": {"listen": "127.0.0.1:0", "token": TOKEN},
        "devices": {"west": device, "east": device},
        "superchannels": superchannels,
    }
    path, log = folder / "supertune.yaml", folder / "log"
    path.write_text(json.dumps(config | keys, indent=1))
    with log.open("w") as errors:
        process = subprocess.Popen([SUPERTUNE, "run", "-c", path, *options], stderr=errors)
    try:
        deadline = time.monotonic() + _DEADLINE_S
        while not (url := published_address(address_path(folder, simulated=True))):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield f"{url}/"
    finally:
        process.terminate()
        try:
            process.wait(_DEADLINE_S)
        finally:
            process.kill()
    assert "Traceback" not in log.read_text(), log.read_text()
