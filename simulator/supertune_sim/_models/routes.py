"""The subchannels' ways through the passbands, as arrays for the fast model.

A passage is one subchannel's way through one passband. Those of a passband are numbered in a
row, so the work grows with the passages, and not with the square of the subchannels.
"""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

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
        numbers = {passage: row for row, passage in enumerate(passages)}
        ways = [[numbers[i, section] for section in route] for i, route in enumerate(routes)]
        # The passage that ends each subchannel's route.
        self.last = np.array([way[-1] for way in ways])
        # For the second hop of every route, then the third, and so on: from where, and to where.
        self.steps = [
            np.array([way[hop - 1 : hop + 1] for way in ways if len(way) > hop]).T
            for hop in range(1, max(map(len, ways)))
        ]
        # For each passband that a route goes on from: the passages whose light has been through it.
        self.has_passed: dict[int, NDArray[np.bool_]] = {}
        for row, route in enumerate(earlier):
            for section in route:
                self.has_passed.setdefault(section, np.zeros(len(passages), np.bool_))[row] = True
        # Each two passages whose light meets. Those that arrive together have met already.
        origins = np.array([route[-1] if route else -1 - n for n, route in enumerate(earlier)])
        meetings = [
            np.argwhere(origins[rows, None] != origins[rows]) + rows.start for rows in self.rows
        ]
        self.victims, self.sources = np.concatenate(meetings).T
