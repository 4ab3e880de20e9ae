"""For `start`: the services of compose.yaml, each in systemd-nspawn, in one network namespace."""

import json
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
PANELS = json.loads((DEPLOY / "grafana/supertune.json").read_text())["panels"]
PROMETHEUS = "http://127.0.0.1:9090/api/v1"
TOKEN = secrets.token_hex(24)
# What their own images run. Debian's programs are in ours, because its base has them.
STAND_INS = {
    "mosquitto": ["mosquitto", "-c", "/mosquitto/config/mosquitto.conf"],
    "prometheus": [
        "prometheus",
        "--config.file=/etc/prometheus/prometheus.yml",
        "--storage.tsdb.path=/tmp/prometheus",
    ],
}
# The stack's lab tunes no power, and its file states no required SNR.
ABSENT = ("supertune_launch_power_dbm", "supertune_required_snr_db")


class Stack:
    def __init__(self, image, root, folder):
        self.image, self.root, self.folder = image, root, folder
        # A new volume takes its owner and mode from the image.
        subprocess.run(["cp", "-a", root / "var/lib/supertune", folder / "lab"], check=True)
        (folder / "token").write_text(TOKEN)

    def command(self, name, words):
        service = SERVICES[name]
        mounts = [volume.split(":")[:2] for volume in service["volumes"]]
        mounts += [(self.folder / "token", f"/run/secrets/{s}") for s in service.get("secrets", ())]
        # An engine sets HOME to that of the image's user.
        variables = [*self.image["Env"], "HOME=/var/lib/supertune"]
        flags = [f"--setenv={variable}" for variable in variables]
        for key, value in service.get("environment", {}).items():
            flags.append(f"--setenv={key}={TOKEN if value.startswith('${API_TOKEN') else value}")
        for source, target in mounts:
            place = self.folder if source == "lab" else DEPLOY / "compose"
            flags.append(f"--bind{'' if source == 'lab' else '-ro'}={place / source}:{target}")
            if source != "lab":
                # A read-only root must have the place to mount on.
                inside = self.root / target.lstrip("/")
                inside.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(place / source, inside)
        user, group = service.get("user", self.image["User"]).split(":")
        return [
            *("systemd-nspawn", "--quiet", "--register=no", "--keep-unit", "--console=pipe"),
            *(f"--directory={self.root}", "--read-only", f"--machine={secrets.token_hex(4)}"),
            *("--resolv-conf=off", "--timezone=off", "--link-journal=no", "--kill-signal=SIGTERM"),
            *(f"--chdir={self.image['WorkingDir'] if name not in STAND_INS else '/'}", *flags),
            *("setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"),
            *("--no-new-privs", "--bounding-set=-all", *words),
        ]

    def start(self, name):
        words = STAND_INS.get(name) or self.image["Entrypoint"] + SERVICES[name]["command"]
        return subprocess.Popen(self.command(name, words), stdin=subprocess.DEVNULL)

    def run(self, name, *words):
        return subprocess.run(self.command(name, words), stdin=subprocess.DEVNULL).returncode


def wait_until_none(what, faults):
    deadline = time.monotonic() + 240
    while found := faults():
        if time.monotonic() > deadline:
            sys.exit(f"{what}: {found}")
        time.sleep(5)
    print(f"{what}: passed", flush=True)


def query(text):
    text = text.replace("$superchannel", ".*").replace("$__rate_interval", "1m")
    try:
        return httpx.get(f"{PROMETHEUS}/query", params={"query": text}).json()["data"]["result"]
    except (httpx.TransportError, json.JSONDecodeError):
        return []


def empty_panels():
    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    return [q for q in queries if not any(name in q for name in ABSENT) and not query(q)]


def failing_rules():
    (group,) = httpx.get(f"{PROMETHEUS}/rules").json()["data"]["groups"]
    return [rule["name"] for rule in group["rules"] if rule["health"] != "ok"]


def main(image_file, root):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    image = json.loads(Path(image_file).read_text())["OCIv1"]["config"]
    with tempfile.TemporaryDirectory(dir=Path(image_file).parent) as folder, ExitStack() as ending:
        stack, started = Stack(image, Path(root), Path(folder)), {}
        for name in ("mosquitto", "lab", "agent", "prometheus"):
            started[name] = ending.enter_context(stack.start(name))
            ending.callback(started[name].terminate)
            if check := SERVICES[name].get("healthcheck"):
                wait_until_none(name, lambda n=name, c=check: stack.run(n, *c["test"][1:]))
        wait_until_none("drift", lambda: stack.run("lab", "supertune", "lab", "--inject", "drift"))
        trigger = ("supertune", "trigger", "-c", "supertune-lab/supertune.yaml")
        wait_until_none("trigger", lambda: stack.run("agent", *trigger))
        wait_until_none("dashboard", empty_panels)
        wait_until_none("alerts", failing_rules)
    if status := started["agent"].returncode:
        sys.exit(f"the agent stopped with status {status}")


if __name__ == "__main__":
    main(*sys.argv[1:])
