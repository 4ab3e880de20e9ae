"""The subchannels' ways through the passbands, as arrays for the fast model.

A passage is one subchannel's way through one passband. Those of a passband are numbered in a
row, so the work grows with the passages, and not with the square of the subchannels.
"""

from itertools import accumulate

import numpy as np

from supertune_sim._scenario import Scenario


class Passages:
    def __init__(self, scenario: Scenario) -> None:
        sections, routes = scenario.sections, scenario.routes
        passages = [(i, s) for s, section in enumerate(sections) for i in section.members]
        ends = accumulate(len(section.members) for section in sections)
        # The passages of each passband.
        self.rows = [
            slice(end - len(section.members), end)
            for section, end in zip(sections, ends, strict=True)
        ]
        # The subchannel of each passage.
        self.subchannels = np.array([i for i, _ in passages])
        earlier = [routes[i][: routes[i].index(s)] for i, s in passages]
        depths = np.array([len(route) for route in earlier])
        # The first passage of every route, then the second of those that have one, and so on.
        self.hops = [np.flatnonzero(depths == depth) for depth in range(depths.max() + 1)]
        # [passband, passage]: whether the light has been through that passband before.
        self.has_passed = np.zeros((len(sections), len(passages)), np.bool_)
        for row, route in enumerate(earlier):
            self.has_passed[list(route), row] = True
        # Each two passages whose light meets. Those that arrive together have met already.
        origins = np.array([route[-1] if route else -1 - n for n, route in enumerate(earlier)])
        meetings = [
            np.argwhere(origins[rows, None] != origins[rows]) + rows.start for rows in self.rows
        ]
        self.victims, self.sources = np.concatenate(meetings).T
