"""Tells what the line did by itself from what the moves did.

    reading = level + the receiver's own wander + the wander of its direction + noise

Each wander has a size, and forgets its past over some number of measurements. A direction may
also jump once, as after a protection switch. A run is too short to settle any of that, so a grid
of cases is weighed by how likely each makes the readings, and answers are drawn from them all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from supertune._model.group import Setpoints

Floats = NDArray[np.float64]

# Standard deviations of either wander, and how likely each is on a line that has any.
_SIZES_DB = np.array([0.0, 0.04, 0.08, 0.16, 0.32, 0.64])
_SIZE_CHANCES = np.array([0.12, 0.12, 0.2, 0.28, 0.2, 0.08])
# The two tend to go together: each doubling between them leaves this share of the chance.
_UNLIKE = 0.5
# In measurements.
MEMORIES = (4.0, 16.0, 64.0)
_WANDER_CHANCE = 0.25
# A move trades one receiver against another, so a jump is looked for where most shift by this.
_SHIFT_DB = 0.3
_JUMP_CHANCE, _JUMP_DB, _MOST_JUMPS = 0.003, 1.0, 4
# What was seen while idle decides this share of the prior, and is right to this many nepers.
_IDLE_SHARE, _IDLE_SPREAD, _LEAST_IDLE_DB = 0.9, 0.4, 0.03
# A line is steady unless it may move by more than both of these during the run.
_STEADY_DB, _STEADY_NOISES = 0.09, 1.5
# To miss the wander costs more than to allow for it in vain, so this chance of it is enough.
_LEAST_CHANCE = 0.3
_DOUBTFUL_CHANCES = (0.08, 0.6)
# The noise, as a multiple of what is expected, is first fitted without any wander.
_NOISE_SCALES, _NOISE_SPREAD = np.geomspace(0.1, 30, 24), 0.7
# These shares of that are then tried, since wander passes for noise.
_NOISE_SHARES = np.array([0.25, 0.5, 0.75, 1.0, 1.4])
# So are these scales, where a jump or much wander has put that fit far out.
_USUAL_SCALES = (0.5, 1.0, 2.0)
# Neighbouring receivers are taken together in blocks of up to this many readings,
_BLOCK = 100
# and about this many receivers are enough to weigh the cases.
_ENOUGH_RECEIVERS = 16
_CASES_DRAWN = 32
# The noise of a reading that says nothing.
UNKNOWN_DB = 1e3
# The noise that is expected where none is stated, and on top of one that is.
_USUAL_NOISE_DB, _UNSTATED_DB = 0.05, 0.02


@dataclass(frozen=True)
class Levels:
    """Some readings, and what is known of the levels under them. Arrays are [receiver, reading]."""

    # The receivers of each direction. For each reading, its measurement's number and setpoints.
    directions: Sequence[Sequence[int]]
    times: Floats
    places: Sequence[Setpoints]
    snr_db: Floats
    # The noise that is expected, and the share of it that is certain.
    noise_db: Floats
    sure_share: float
    # The prior of the levels: their mean, each receiver's covariance [receiver, reading, reading],
    # and the effects [receiver, reading, cause] of standard normal causes that they share.
    expected_db: Floats
    covariance: Floats
    effects: Floats | None = None


@dataclass(frozen=True)
class Draws:
    """Equally likely accounts of the readings: [draw, receiver, reading]."""

    own_db: Floats
    common_db: Floats
    levels_db: Floats


class WanderFit:
    """`idle_db` is the standard deviation of a receiver's wander, if that has been seen."""

    def __init__(
        self, levels: Levels, idle_db: float | None = None, memories: Sequence[float] = MEMORIES
    ) -> None:
        self.levels, self._blocks, times = levels, _Blocks(levels), levels.times
        lags = np.abs(np.subtract.outer(times, times))
        shapes = np.exp(-lags / np.array(memories)[:, None, None])
        # The factors of the covariances: [memory, size, ...] of a wander, and [jump, ...].
        roots = np.linalg.cholesky(shapes)[:, None] * _SIZES_DB[:, None, None]
        jumps = _JUMP_DB * _jumps(levels)[:, :, None] * np.eye(1, len(times))
        self._roots = np.concatenate([*roots, jumps])
        # Each case takes one of those for the own wander, and one for the common.
        memory, own, common = np.indices((len(memories), *2 * _SIZES_DB.shape)).reshape(3, -1)
        first, steps = memory * len(_SIZES_DB), np.arange(len(jumps))
        self._own = np.append(first + own, 0 * steps)
        self._common = np.append(first + common, len(self._roots) - len(jumps) + steps)
        sizes_db = np.hypot(_SIZES_DB[own], _SIZES_DB[common])
        changes_db = sizes_db * np.sqrt(2 - 2 * shapes[memory, 0, -1])
        alike = _UNLIKE ** np.abs(own - common).clip(max=3)
        chances = _prior(_SIZE_CHANCES[own] * _SIZE_CHANCES[common] * alike, sizes_db, idle_db)
        chances = np.append(chances, np.full(len(jumps), _JUMP_CHANCE))
        self._scales, fits = self._weigh(roots, jumps)
        weights = chances[:, None] * np.exp(fits - fits.max())
        noise_db = self._scales * np.median(levels.noise_db)
        changes_db = np.append(changes_db, np.full(len(jumps), np.inf))
        matters = changes_db[:, None] > np.maximum(_STEADY_DB, _STEADY_NOISES * noise_db)
        # That the line has moved enough to matter.
        self.chance = float(weights[matters].sum() / weights.sum())
        if not self.is_steady:
            weights *= matters
        # [case, noise]
        self._weights = weights / weights.sum()

    @property
    def is_steady(self) -> bool:
        return self.chance < _LEAST_CHANCE

    @property
    def is_in_doubt(self) -> bool:
        """Whether a few more readings may well change `is_steady`."""
        return _DOUBTFUL_CHANCES[0] < self.chance < _DOUBTFUL_CHANCES[1]

    @property
    def noise_db(self) -> float:
        """Of a usual reading."""
        return float(self._weights.sum(axis=0) @ self._scales * np.median(self.levels.noise_db))

    @cached_property
    def own_covariance(self) -> Floats:
        """[reading, reading], of one receiver's own wander."""
        roots = self._roots[self._own]
        return np.tensordot(self._weights.sum(axis=1), roots @ roots.swapaxes(1, 2), 1)

    def draw(self, pairs: int) -> Draws:
        """The second half mirrors the first. The same readings give the same draws."""
        random, count = np.random.default_rng(0), min(pairs, _CASES_DRAWN)
        picks = np.searchsorted(self._weights.cumsum(), (np.arange(count) + 0.5) / count)
        parts = []
        for pick, repeats in zip(*np.unique(picks, return_counts=True), strict=True):
            case, noise = divmod(int(pick), len(self._scales))
            roots = self._roots[[self._own[case], self._common[case]]]
            parts.append(
                self._blocks.draw(roots, self._scales[noise], repeats * (pairs // count), random)
            )
        own_db, common_db, noise_db = np.concatenate(parts, axis=2).reshape(
            3, -1, *self.levels.snr_db.shape
        )
        return Draws(own_db, common_db, self.levels.snr_db - own_db - common_db - noise_db)

    def _weigh(self, roots: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        """The scales of the noise, and the log likelihood [case, scale] with their prior."""
        blocks, least = self._blocks, max(self.levels.sure_share, _NOISE_SCALES[0])
        scales = np.maximum(_NOISE_SCALES, least)
        scales = scales[np.argmax(blocks.fit_noise(scales) + _log_prior(scales))] * _NOISE_SHARES
        scales = np.append([one for one in _USUAL_SCALES if one < 0.7 * scales[0]], scales)
        widths = np.log(np.gradient(np.log(scales)))[scales >= 0.7 * least]
        scales = scales[scales >= 0.7 * least]
        pairs = [(one, one) for one in roots] + [(roots[0, :1], jumps)] * bool(len(jumps))
        fits = np.vstack([blocks.fit(*pair, scales).reshape(-1, len(scales)) for pair in pairs])
        return scales, fits + _log_prior(scales) + widths


class _Blocks:
    """The linear algebra. Arrays are [direction, block, row], with a row for each reading.

    Levels in different blocks count as independent, so the work grows as the receivers do.
    """

    def __init__(self, levels: Levels) -> None:
        self._size, self._count = size, count = levels.snr_db.shape
        longest = max(map(len, levels.directions))
        blocks = math.ceil(longest / max(_BLOCK // count, 1))
        self._width = width = math.ceil(longest / blocks)
        # Blocks are filled up with a receiver that says nothing.
        rows = [[*one, *[size] * (blocks * width - len(one))] for one in levels.directions]
        self._rows = np.reshape(rows, (-1, blocks, width))
        shape = (*self._rows.shape[:2], width * count)
        self._noise_db = self._arranged(levels.noise_db, UNKNOWN_DB).reshape(shape)
        self._left_db = self._arranged(levels.snr_db - levels.expected_db).reshape(*shape, 1)
        apart = np.einsum("dbist,ij->dbisjt", self._arranged(levels.covariance), np.eye(width))
        self._covariance = apart.reshape(*shape, -1)
        if levels.effects is not None:
            effects = self._arranged(levels.effects).reshape(*shape, -1)
            self._covariance = self._covariance + effects @ effects.swapaxes(2, 3)
        # The readings, and how the common wander of each moment shows in them.
        shown = np.broadcast_to(np.tile(np.eye(count), (width, 1)), (*shape, count))
        self._columns = np.concatenate([self._left_db, shown], axis=3)
        self._noise = self._noise_db[..., None] ** 2 * np.eye(shape[2])
        self._some = np.s_[:, :: math.ceil(len(rows) * longest / _ENOUGH_RECEIVERS)]

    def fit_noise(self, scales: Floats) -> Floats:
        """The log likelihood of each, with no wander."""
        noise_db = self._noise_db[self._some][..., None]
        values, vectors = np.linalg.eigh(
            self._covariance[self._some] / noise_db / noise_db.swapaxes(2, 3)
        )
        left = (vectors * (self._left_db[self._some] / noise_db)).sum(axis=2).ravel()
        variances = values.clip(0).ravel() + scales[:, None] ** 2
        return np.asarray(-(np.log(variances) + left**2 / variances).sum(axis=1) / 2)

    def fit(self, owns: Floats, commons: Floats, scales: Floats) -> Floats:
        """The log likelihood [own, common, scale]. A wander is given as its covariance's factor."""
        some = self._some
        steady = self._covariance[some] + np.multiply.outer(scales**2, self._noise[some])
        own = self._for_each(owns @ owns.swapaxes(1, 2))[:, None, None, None]
        volumes, columns = _whitened(steady + own, self._columns[some])
        # [own, common, scale, direction, ...] from here on.
        products = (columns.swapaxes(-1, -2) @ columns).sum(axis=3)[:, None]
        # The common wander is all that joins the blocks, and is taken out by Woodbury's identity.
        pulls = commons.swapaxes(1, 2)[:, None, None] @ products[..., 1:, :]
        joint = pulls[..., 1:] @ commons[:, None, None] + np.eye(self._count)
        more, explained = _whitened(joint, pulls[..., :1])
        left = products[..., 0, 0] - (explained**2).sum(axis=(-1, -2))
        return np.asarray(-(volumes.sum(axis=3)[:, None] + more + left / 2).sum(axis=3))

    def draw(self, roots: Floats, scale: float, pairs: int, random: np.random.Generator) -> Floats:
        """[own, common or noise; half; pair; receiver; reading].

        Each is a draw from the prior, moved by what it leaves unexplained (Matheron's rule).
        """
        count, (own, common) = self._count, roots @ roots.swapaxes(1, 2)
        shape, each = (*self._noise_db.shape, pairs), (*self._rows.shape, count, pairs)
        own_db = (roots[0] @ random.standard_normal(each)).reshape(shape)
        common_db = roots[1] @ random.standard_normal((len(self._rows), 1, count, pairs))
        noise_db = scale * self._noise_db[..., None] * random.standard_normal(shape)
        shown = self._columns[..., 1:]
        drawn_db = self._root @ random.standard_normal(shape) + own_db + shown @ common_db
        drawn_db += noise_db
        left_db = self._left_db - _mirrored(drawn_db)
        total = self._covariance + self._for_each(own) + scale**2 * self._noise
        solved = np.linalg.solve(total, np.concatenate([shown, left_db], axis=3))
        sums = (shown.swapaxes(2, 3) @ solved).sum(axis=1, keepdims=True)
        moved_db = np.linalg.solve(
            np.eye(count) + common @ sums[..., :count], common @ sums[..., count:]
        )
        pulls = solved[..., count:] - solved[..., :count] @ moved_db
        parts = [
            _mirrored(own_db) + self._for_each(own) @ pulls,
            shown @ (_mirrored(common_db) + moved_db),
            _mirrored(noise_db) + scale**2 * self._noise_db[..., None] ** 2 * pulls,
        ]
        result = np.zeros((3, self._size + 1, count, 2, pairs))
        result[:, self._rows.ravel()] = np.reshape(parts, (3, -1, count, 2, pairs))
        return result[:, :-1].transpose(0, 3, 4, 1, 2)

    @cached_property
    def _root(self) -> Floats:
        values, vectors = np.linalg.eigh(self._covariance)
        return np.asarray(vectors * np.sqrt(values.clip(0))[..., None, :])

    def _for_each(self, covariance: Floats) -> Floats:
        apart = np.eye(self._width)[:, None, :, None] * covariance[..., None, :, None, :]
        return apart.reshape(*covariance.shape[:-2], self._width * self._count, -1)

    def _arranged(self, values: Floats, filling: float = 0.0) -> Floats:
        return np.asarray(np.concatenate([values, np.full_like(values[:1], filling)])[self._rows])


def expected_noise(stated_db: Floats, shares: Floats | float = 1.0) -> tuple[Floats, float]:
    """The `noise_db` and `sure_share` of `Levels`. `shares` tells how the receivers differ."""
    noise_db = np.hypot(stated_db, shares * (_UNSTATED_DB if stated_db.any() else _USUAL_NOISE_DB))
    return noise_db, float(np.mean(stated_db / noise_db))


def _jumps(levels: Levels) -> Floats:
    """[jump, reading]: a step of 1 at each moment when the line may have jumped."""
    steps_db = np.diff(levels.snr_db)
    shifts_db = np.abs([np.median(steps_db[list(one)], axis=0) for one in levels.directions]).max(0)
    last = [k for k in np.argsort(-shifts_db)[:_MOST_JUMPS] if shifts_db[k] > _SHIFT_DB]
    return np.asarray(np.less.outer(last, range(len(levels.times))) - 0.5)


def _prior(chances: Floats, sizes_db: Floats, idle_db: float | None) -> Floats:
    is_none = sizes_db == 0
    usual = _WANDER_CHANCE * chances / chances.sum() + (1 - _WANDER_CHANCE) * is_none / sum(is_none)
    if idle_db is None:
        return np.asarray(usual)
    seen_db = np.clip(idle_db, _LEAST_IDLE_DB, _SIZES_DB[-1])
    misses = np.log(np.maximum(sizes_db, _LEAST_IDLE_DB) / seen_db) / _IDLE_SPREAD
    seen = (usual + chances / chances.sum()) * np.exp(-(misses**2) / 2)
    return np.asarray(_IDLE_SHARE * seen / seen.sum() + (1 - _IDLE_SHARE) * usual)


def _log_prior(scales: Floats) -> Floats:
    return np.asarray(-((np.log(scales) / _NOISE_SPREAD) ** 2) / 2)


def _mirrored(values: Floats) -> Floats:
    return np.concatenate([values, -values], axis=-1)


def _whitened(covariance: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """For the covariance's factor L: the log of its determinant, and L⁻¹ times the columns.

    numpy has no triangular solver for stacks, but the factor of a bordered matrix holds both.
    """
    size, more = columns.shape[-2:]
    bordered = np.zeros((*covariance.shape[:-2], size + more, size + more))
    bordered[..., :size, :size] = covariance
    bordered[..., size:, :size] = columns.swapaxes(-1, -2)
    bordered[..., size:, size:] = 1e30 * np.eye(more)
    factor = np.linalg.cholesky(bordered)
    volumes = np.log(np.diagonal(factor, axis1=-2, axis2=-1)[..., :size]).sum(axis=-1)
    return volumes, factor[..., size:, :size].swapaxes(-1, -2)
