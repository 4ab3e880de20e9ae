"""How often `commission` gives each verdict, on simulated devices whose truth is known.

python -m tests.benchmarks.commission [SEEDS]
"""

import sys
from collections import Counter
from contextlib import closing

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


def configuration(name, simulation):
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
            if fault:
                site.network.inject(Fault(kind=fault, device="west"))
            trial = Trial(controller)
            step = choose_step(controller.setup, await trial.home_mhz(), StepRequest())
            findings = await trial.run(step, Origin(trigger="person"))
            assert tuple(site.network.setpoints_mhz("sc")) == step.home_mhz
            return str(findings.judgement.verdict)


def main(seeds):
    configure_logs("error")
    for label, simulation in RECEIVERS.items():
        for fault in DEVICES:
            configs = [
                configuration(name, simulation | {"seed": seed})
                for name in SCENARIOS
                for seed in range(seeds)
            ]
            tally = Counter(run_virtual(verdict(config, fault)) for config in configs)
            print(f"{label:8} {fault or 'sound':12} {dict(tally.most_common())}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
