"""The lab. It is apart because its servers are slow to import."""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune_sim._lab.lab import Lab
    from supertune_sim._lab.layout import group_name, lab_wirings
    from supertune_sim._lab.options import Broker
    from supertune_sim._lab.standalone.control import ask
    from supertune_sim._lab.standalone.program import LabPlan, run_lab, transports_of
    from supertune_sim._lab.tuning_keys import POWER_RANGE_DB, POWER_SPREAD, TuningPlan, tuning_keys
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "POWER_RANGE_DB",
    "POWER_SPREAD",
    "Broker",
    "Lab",
    "LabPlan",
    "TuningPlan",
    "ask",
    "group_name",
    "lab_wirings",
    "run_lab",
    "transports_of",
    "tuning_keys",
]
