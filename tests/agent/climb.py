"""An optimiser of one's own, and a way to install it."""

import random
from contextlib import contextmanager

from supertune import _optimizers


class Climb:
    """Tries random steps from the best point so far."""

    def start(self, space):
        self.space, self.best, self.left = space, None, 40
        self.random = random.Random(space.seed)

    def tell(self, readout):
        if self.best is None or readout.objective_db > self.best.objective_db:
            self.best = readout

    def ask(self):
        self.left -= 1
        if self.left < 0:
            return None
        steps = zip(self.best.settings, self.space.max_step, strict=True)
        return [at + self.random.uniform(-0.5, 0.5) * min(step, 1000) for at, step in steps]


@contextmanager
def installed(folder, monkeypatch, **targets):
    info = folder / "own-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1.0\n")
    lines = (f"{name} = {target}\n" for name, target in targets.items())
    (info / "entry_points.txt").write_text("[supertune.optimizers]\n" + "".join(lines))
    monkeypatch.syspath_prepend(folder)
    _optimizers._installed.cache_clear()
    try:
        yield
    finally:
        _optimizers._installed.cache_clear()
