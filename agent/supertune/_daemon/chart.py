"""A superchannel's recent SNRs and moves, in bounded memory."""

import math
from array import array
from collections import deque
from collections.abc import Sequence

from supertune._daemon.status import ChartPoint, Mark

_MOST_READINGS = 480
_MOST_MOVES = 200


class Chart:
    """When it is full, every second reading of its older half goes, and so does the oldest."""

    def __init__(self, size: int) -> None:
        self._width = size + 1
        # Rows of a time and each SNR, packed: a thousand superchannels hold one of these each.
        self._rows = array("d")
        self._moves: deque[Mark] = deque(maxlen=_MOST_MOVES)

    def add(self, at: float, snr_db: Sequence[float | None]) -> None:
        if self._rows and at < self._rows[-self._width]:
            # The clock was put back, and what lies ahead of it would squeeze all else off the axis.
            self._rows = array("d", [v for row in self._split() if row[0] <= at for v in row])
            self._moves = deque((move for move in self._moves if move.at <= at), _MOST_MOVES)
        self._rows.extend([at, *(math.nan if snr is None else snr for snr in snr_db)])
        if len(self._rows) > _MOST_READINGS * self._width:
            rows, half = self._split(), _MOST_READINGS // 2
            self._rows = array("d", [v for row in (*rows[1:half:2], *rows[half:]) for v in row])

    def mark(self, move: Mark) -> None:
        self._moves.append(move)

    def readings(self) -> list[ChartPoint]:
        return [
            ChartPoint(at=at, snr_db=[None if math.isnan(v) else round(v, 3) for v in values])
            for at, *values in self._split()
        ]

    def moves(self) -> list[Mark]:
        return list(self._moves)

    def _split(self) -> list[Sequence[float]]:
        return [self._rows[i : i + self._width] for i in range(0, len(self._rows), self._width)]
