"""How often `commission` gives each verdict, on simulated devices whose truth is known.

python -m tests.benchmarks.commission [SEEDS] [--power]
"""

import sys
from collections import Counter
from contextlib import closing

from supertune._commissioning.power_step import choose_power_step
from supertune._commissioning.step import StepRequest, choose_step
from supertune._commissioning.trial import Trial
from supertune._config.root import Config
from supertune._logs import configure_logs
from supertune._model.records import Origin
from supertune._run.controller import RunController
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.local_claims import MemoryClaim
from supertune_common.virtual_time import run_virtual
from supertune_sim._plant import Fault
from supertune_sim._scenario import load_scenario

SCENARIOS = ("paper-1", "paper-5", "paper-n8", "modern-4x32", "modern-4x64", "modern-mixed")
RECEIVERS = {
    "quiet": {},
    "noisy": {"noise": "0.1 dB", "wild_share": 0.02},
    "rounded": {"rounding": "0.1 dB"},
}
DEVICES = (None, "not-hitless", "ignore", "stuck")
# With the time that a line system takes to level a channel.
POWER_DEVICES = (None, "power-not-hitless", "level 0", "level 60")


def configuration(name, simulation, of_power=False):
    scenario = load_scenario(name)
    subchannels = [
        {
            **sub.model_dump(
                include={"frequency_mhz", "symbol_rate_gbd", "roll_off", "modulation"}
            ),
            "tx": {"device": "west", "channel": str(i)},
            "rx": {"device": "east", "channel": str(i)},
        }
        for i, sub in enumerate(scenario.subchannels)
    ]
    plan = {"center": scenario.center_mhz, "width": scenario.width_mhz, "subchannels": subchannels}
    plan |= {"power_range": "2 dB"} if of_power else {}
    return Config.model_validate(
        {
            "devices": {"west": {"driver": "simulated"}, "east": {"driver": "simulated"}},
            "superchannels": {"sc": plan},
            "simulation": {"scenario": name, **simulation},
        }
    )


async def verdict(config, fault):
    with closing(Journal.open(None)) as journal:
        async with Site(config) as site:
            controller = RunController(site.setup("sc"), MemoryClaim(), journal, lambda *_: None)
            controller.setup.receivers.start()
            if fault and fault.startswith("level"):
                site.network.inject(Fault(kind="level", amount=int(fault.split()[1])))
            elif fault:
                site.network.inject(Fault(kind=fault, device="west"))
            of_power = bool(controller.setup.group.powers)
            trial = Trial(controller, of_power=of_power)
            choose = choose_power_step if of_power else choose_step
            step = choose(controller.setup, await trial.home(), StepRequest())
            findings = await trial.run(step, Origin(trigger="person"))
            frequencies_mhz = site.network.setpoints_mhz("sc")
            assert tuple(frequencies_mhz) == step.home[: len(frequencies_mhz)]
            assert not any(site.network.powers_dbm("sc"))
            return str(findings.judgement.verdict)


def main(seeds, of_power):
    configure_logs("error")
    for label, simulation in RECEIVERS.items():
        for fault in POWER_DEVICES if of_power else DEVICES:
            configs = [
                configuration(name, simulation | {"seed": seed}, of_power)
                for name in SCENARIOS
                for seed in range(seeds)
            ]
            tally = Counter(run_virtual(verdict(config, fault)) for config in configs)
            print(f"{label:8} {fault or 'sound':18} {dict(tally.most_common())}", flush=True)


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1:] if word != "--power"]
    main(counts[0] if counts else 10, "--power" in sys.argv)
