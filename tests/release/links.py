"""Links for the plug-in in `plugin/`, and a configuration for them."""

import json

import yaml

from tests.agent_process import wait_until
from tests.release.plugin.acme_filed import DRIFTS_MHZ

PLAN_MHZ = {"port-1": 193_082_750, "port-2": 193_117_250}
MAX_STEP_MHZ = 500


class Link:
    """One superchannel, on two devices of its own. `lasers` is as `Link.lasers()` gives it."""

    def __init__(self, parent, name, lasers=None, *, far_end=False):
        self.name, self._folder = name, parent / name
        self._start = lasers or {"west": PLAN_MHZ, "east": PLAN_MHZ if far_end else {}}
        self._folder.mkdir(parents=True)
        (self._folder / "writes.jsonl").touch()
        for end, frequencies_mhz in self._start.items():
            self._replace(f"{end}.json", frequencies_mhz)
        self.drift(DRIFTS_MHZ)

    def lasers(self):
        return {end: json.loads((self._folder / f"{end}.json").read_text()) for end in self._start}

    def writes(self):
        """Each is `{end: {channel: MHz}}`."""
        lines = (self._folder / "writes.jsonl").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]

    def longest_step_mhz(self):
        at, steps = {end: dict(lasers) for end, lasers in self._start.items()}, []
        for write in self.writes():
            for end, lasers in write.items():
                steps += [abs(mhz - at[end][channel]) for channel, mhz in lasers.items()]
                at[end].update(lasers)
        return max(steps)

    def set_by_hand(self, frequencies_mhz):
        self._replace("west.json", frequencies_mhz)

    def drift(self, drifts_mhz):
        """From now on, each laser's light is this far from its setpoint."""
        self._replace("drifts.json", drifts_mhz)

    def stall_after(self, writes):
        """Leave the last of this many more writes unanswered, so that its run cannot end."""
        self._stall = len(self.writes()) + writes
        (self._folder / "stall").write_text(str(self._stall))

    def wait_for_stall(self):
        wait_until(lambda: len(self.writes()) == self._stall, f"{self.name} to stall")

    def end_stall(self):
        (self._folder / "stall").unlink()

    def devices(self):
        keys = {"driver": "filed", "folder": str(self._folder), "hitless": True}
        keys["sample_interval"] = "20 ms"
        return {f"{self.name}-{end}": keys | {"end": end} for end in self._start}

    def superchannel(self):
        ends = {"tx": "west", "rx": "east"} | ({"far_end": "east"} if self._start["east"] else {})
        subchannels = [
            {key: {"device": f"{self.name}-{end}", "channel": port} for key, end in ends.items()}
            | {"frequency": f"{mhz} MHz"}
            for port, mhz in PLAN_MHZ.items()
        ]
        return {
            "center": "193.1 THz",
            "width": "75 GHz",
            "symbol_rate": "32 GBd",
            "min_snr": "9 dB",
            "max_step": f"{MAX_STEP_MHZ} MHz",
            "max_measurements": 8,
            "settle": "0 s",
            "window": "60 ms",
            # A busy machine must not look like a silent receiver.
            "silence_timeout": "2 min",
            "subchannels": subchannels,
        }

    def _replace(self, name, data):
        (self._folder / "by-hand").write_text(json.dumps(data))
        (self._folder / "by-hand").replace(self._folder / name)


def configure(folder, links, each=(), **top):
    """Write a live configuration into `folder`, with `each` in every superchannel."""
    data = {
        "mode": "live",
        "state_dir": str(folder / "state"),
        "api": {"listen": "127.0.0.1:0"},
        # The stored runs only get older.
        "retention": "36500 d",
        "devices": {name: keys for link in links for name, keys in link.devices().items()},
        "superchannels": {link.name: link.superchannel() | dict(each) for link in links},
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "supertune.yaml").write_text(yaml.safe_dump(data | top))
    return folder / "supertune.yaml"
