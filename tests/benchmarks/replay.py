"""`drop` on a healthy production network: how many runs it starts, and whether it sees a fall.

Run as `python -m tests.benchmarks.replay FILE`. The file is Alibaba Cloud's
`data/performance_elec.csv`, from github.com/alibaba/alibaba-cloud-transport-system (Apache-2.0).
"""

import argparse
import copy
import csv
import random
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from supertune._config.triggers import Triggers
from supertune._daemon.levels import Condition, LevelWatch
from supertune_common.quality import Metric, to_snr_db
from tests.agent.groups import one_passband
from tests.benchmarks.targets import Targets

HOUR_S, LOOK_S, SUSTAIN_S, RUN_S = 3600, 60, 60, 900
FALL_DB, PATIENCE_HOURS = 1.0, 3


def read_links(path):
    """For each side of each group, every hour's SNRs by frequency."""
    sides = defaultdict(lambda: defaultdict(dict))
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            if row["stats_type"] == "avg":
                hour = datetime.strptime(f"{row['time']} +0000", "%Y/%m/%d %H:%M %z")
                snr_db = to_snr_db(Metric.BER, float(row["value"]), "qpsk")
                sides[row["och_group"], row["side"]][hour][row["center_frequency"]] = snr_db
    return [
        [[snr_db for _, snr_db in sorted(hours[hour].items())] for hour in sorted(hours)]
        for hours in sides.values()
    ]


class Replay:
    """The daemon's own judge of levels. A run finds nothing, and confirms the level at its end."""

    def __init__(self, size):
        group = one_passband([193_000_000 + 50_000 * i for i in range(size)], 50_000 * size)
        self.watch = LevelWatch(group, Triggers(drop_db=0.5), SUSTAIN_S)
        self.now = self.busy_until = self.runs = 0
        self.level_db = None

    def hold(self, snr_db):
        """One hour at these SNRs. True if that starts a run."""
        before = self.runs
        for _ in range(HOUR_S // LOOK_S):
            self.now += LOOK_S
            if self.now < self.busy_until:
                continue
            self.level_db = self.level_db or snr_db
            if self.watch.judge(self.now, snr_db, self.level_db).condition is Condition.DROP:
                self.watch.forget()
                self.runs, self.busy_until, self.level_db = self.runs + 1, self.now + RUN_S, None
        return self.runs > before

    def sees_fall(self, hours, victim):
        trial = copy.deepcopy(self)
        fallen = ([db - FALL_DB * (i == victim) for i, db in enumerate(hour)] for hour in hours)
        return any(map(trial.hold, fallen))


def idle_runs(hours):
    replay = Replay(len(hours[0]))
    for hour in hours:
        replay.hold(hour)
    return replay.runs


def falls_seen(hours, every=1):
    """Whether a fall was seen, for one that begins at each hour on a subchannel drawn by lot."""
    replay, draw = Replay(len(hours[0])), random.Random(0)
    for i, hour in enumerate(hours[:-PATIENCE_HOURS], 1):
        replay.hold(hour)
        if i % every == 0:
            yield replay.sees_fall(hours[i : i + PATIENCE_HOURS], draw.randrange(len(hour)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    links = read_links(parser.parse_args().file)
    seen = [one for hours in links for one in falls_seen(hours)]
    print(f"{sum(map(len, links)) / 24:.1f} superchannel-days, {len(seen)} falls")
    # The same data in other orders shows how much of the figure is luck.
    print("Runs, played backwards:", sum(idle_runs(hours[::-1]) for hours in links))
    later = [sum(idle_runs(hours[skip:]) for hours in links) for skip in range(6, 49, 6)]
    print("Runs, starting 6, 12, ... 48 hours later:", *later)
    targets = Targets()
    targets.at_most("Runs on the healthy network", sum(map(idle_runs, links)), 2, "")
    targets.at_least("Falls of 1 dB that start a run in 3 h", 100 * sum(seen) / len(seen), 95, "%")
    targets.exit()


if __name__ == "__main__":
    main()
