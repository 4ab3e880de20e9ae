"""The lab. It is apart because its servers are slow to import."""

from supertune_sim._lab import Broker, Lab, lab_wirings
from supertune_sim._lab.standalone.control import ask
from supertune_sim._lab.standalone.program import LabPlan, run_lab, transports_of

__all__ = ["Broker", "Lab", "LabPlan", "ask", "lab_wirings", "run_lab", "transports_of"]
