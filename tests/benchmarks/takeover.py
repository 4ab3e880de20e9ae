"""From the owner's end in mid-move to the confirmed configuration, by the shelves' records.

Three agents, three etcd members with their default timing, and the lab. The two agents that stand
by have the product's default timing. Only the owner has the lab's, so that it gets far in seconds:
its file has another plan, and it is ordered to go there.
"""

import argparse
import contextlib
import io
import random
import signal
import statistics
import tempfile
import time
from pathlib import Path

import yaml

from supertune._http.access import address_path, published_address, token_path
from supertune._http.client import Client
from tests.benchmarks.targets import Targets
from tests.interop.agents import (
    NAME,
    AgentProcess,
    frequencies_mhz,
    idle_owner,
    wait_for,
    write_config,
)
from tests.interop.etcd import Etcd
from tests.lab_process import LabProcess

ALLOWANCE_S = 5
STEP_MHZ = 500
# How far the owner has taken each laser when it ends.
WALKS_MHZ = {
    "2-GHz-together": (2000, 2000, 2000, 2000),
    "6-GHz-apart": (-6000, 0, 0, 6000),
    "6-GHz-together": (6000, 6000, 6000, 6000),
}
ENDS = {
    "gnmi": ("gnmi", signal.SIGKILL),
    "netconf": ("netconf+gnmi", signal.SIGKILL),
    "netconf-frozen": ("netconf+gnmi", signal.SIGSTOP),
}


def owner_config(lab, folder, cluster, plan_mhz):
    path = write_config(lab, folder, cluster, range="12 GHz", min_snr="0 dB")
    keys = yaml.safe_load(path.read_text())
    for subchannel, mhz in zip(keys["superchannels"][NAME]["subchannels"], plan_mhz, strict=True):
        subchannel["frequency"] = f"{mhz} MHz"
    path.write_text(yaml.safe_dump(keys))
    return path


def standby_config(lab, folder, cluster, tuning_time):
    path = write_config(lab, folder, cluster, tuning_time=tuning_time)
    keys = yaml.safe_load(path.read_text())
    for entry in (*keys["devices"].values(), *keys["superchannels"].values()):
        for key in ("sample_interval", "timeout", "settle", "window", "max_step", "range"):
            entry.pop(key, None)
    path.write_text(yaml.safe_dump(keys))
    return path


@contextlib.contextmanager
def fleet(lab, folder, cluster, plan_mhz, tuning_time=None):
    """The owner, and the two others."""
    configs = [owner_config(lab, folder / "owner", cluster, plan_mhz)]
    configs += [
        standby_config(lab, folder / name, cluster, tuning_time) for name in ("second", "third")
    ]
    with contextlib.ExitStack() as stack:
        agents = []
        for config in configs:
            agents.append(stack.enter_context(contextlib.closing(AgentProcess(config))))
            assert idle_owner(agents) is agents[0]
        yield agents


def send_to_its_plan(owner):
    state = owner.config.with_name("state")
    url = published_address(address_path(state, simulated=False))
    token = token_path(state).read_text().strip()
    Client(url, lambda: token, trust=True).order(NAME, "rollback", {"to": "plan"})


def takeover_s(lab, folder, cluster, walk_mhz, number, tuning_time):
    home_mhz = lab.truth()["frequencies_mhz"]
    plan_mhz = [home + shift for home, shift in zip(home_mhz, walk_mhz, strict=True)]
    with fleet(lab, folder, cluster, plan_mhz, tuning_time) as (owner, *others):
        # So that its end falls anywhere between two keep-alives.
        time.sleep(random.uniform(0, 1.5))
        # West has the first and third lasers, an edit each, and makes the last edit of a step.
        edits = max(walk_mhz) // STEP_MHZ * sum(map(bool, walk_mhz[::2]))
        lab.inject("stall", device="west", point="before-reply", after_writes=edits - 1)
        send_to_its_plan(owner)
        stalled = lab.wait_for(lambda status: status["devices"]["west"]["stalled_at"])
        owner.send(number)
        assert frequencies_mhz(stalled) == plan_mhz
        lab.clear()
        lab.wait_for(lambda status: frequencies_mhz(status) == home_mhz)
        writes = lab.writes()
        if number == signal.SIGSTOP:
            owner.send(signal.SIGCONT)
            wait_for(lambda: owner.log.count("joined the cluster") == 2)
            assert lab.writes() == writes
        assert all(abs(write["new_mhz"] - write["old_mhz"]) <= STEP_MHZ for write in writes)
        assert any("took over" in agent.log for agent in others)
        return writes[-1]["at_s"] - stalled["time_s"]


def handover_s(lab, folder, cluster):
    with fleet(lab, folder, cluster, lab.truth()["frequencies_mhz"]) as (owner, *others):
        began = time.monotonic()
        owner.send(signal.SIGTERM)
        wait_for(lambda: any("took over" in agent.log for agent in others))
        return time.monotonic() - began


def measure(options, measure_one, transport, *arguments, repeats):
    """Each time with a new fleet."""
    # The agents' logs are printed as they close.
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder, times_s = Path(name), []
        etcd = Etcd(folder / "etcd", 3, quick=False)
        with etcd, LabProcess(folder / "lab", "--transport", transport) as lab:
            for n in range(repeats):
                cluster = {"etcd": etcd.endpoints, "lease": f"{options.lease} s", "prefix": f"/{n}"}
                times_s.append(measure_one(lab, folder / str(n), cluster, *arguments))
        return times_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lease", type=int, default=10, help="in seconds")
    parser.add_argument("--repeats", type=int, default=3, help="of each case")
    parser.add_argument("--tuning-time", help="of the successors, such as 200ms")
    parser.add_argument("--walks", nargs="+", choices=WALKS_MHZ, default=list(WALKS_MHZ))
    parser.add_argument("--ends", nargs="+", choices=ENDS, default=list(ENDS))
    options, targets = parser.parse_args(), Targets()
    for walk in options.walks:
        for end in options.ends:
            transport, number = ENDS[end]
            case = (WALKS_MHZ[walk], number, options.tuning_time)
            times_s = measure(options, takeover_s, transport, *case, repeats=options.repeats)
            what = f"{walk}, {end}: slowest (median {statistics.median(times_s):.1f} s)"
            targets.at_most(what, max(times_s), options.lease + ALLOWANCE_S, "s")
    (stop_s,) = measure(options, handover_s, "netconf+gnmi", repeats=1)
    print(f"a new owner {stop_s:.1f} s after SIGTERM")
    targets.exit()


if __name__ == "__main__":
    main()
