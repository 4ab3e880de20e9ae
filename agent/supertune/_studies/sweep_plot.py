"""Draws a sweep: the first swept key along the bottom, and a colour for each of the rest."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from supertune._studies.sweep import Finished, Sweep
from supertune_common.errors import InputError

# Each panel's label, and its lines as (result, style, name).
_TUNED = {
    "Objective, dB": (
        ("after_db", "o-", "after"),
        ("before_db", ".--", "before"),
        ("optimum_db", "_:", "optimum"),
    ),
    "Gain, dB": (("gain_db", "o-", ""),),
    "Measurements": (("measurements", "o-", ""),),
}
_UNTUNED = {
    "Worst SNR, dB": (("min_snr_db", "o-", ""),),
    "Mean SNR, dB": (("mean_snr_db", "o-", ""),),
}


def draw_sweep(path: Path, title: str, sweep: Sweep, done: Sequence[Finished]) -> None:
    figure = Figure(figsize=(11 if sweep.tunes else 9, 4.4), layout="constrained")
    title = f"{title}, {sweep.model} model"
    if sweep.keys and len(sweep.seeds) > 1:
        title += f": the median and the range of {len(sweep.seeds)} seeds"
    figure.suptitle(title, parse_math=False)
    if sweep.tunes and len(done) == 1:
        _one_run(figure.subplots(), done[0][1])
    else:
        _panels(figure, sweep, done)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"--plot: cannot write {path}: {error.strerror}") from None


def _one_run(axes: Axes, result: dict[str, Any]) -> None:
    axes.plot(range(1, len(result["path_db"]) + 1), result["path_db"], "o-", label="the run")
    if result["optimum_db"] is not None:
        axes.axhline(result["optimum_db"], color="gray", linestyle=":", label="optimum")
    axes.set(xlabel="Measurement", ylabel="Objective, dB")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)


def _panels(figure: Figure, sweep: Sweep, done: Sequence[Finished]) -> None:
    first = sweep.keys[0] if sweep.keys else None
    numbers = first and first.numbers
    series: dict[str, dict[float, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for run, result in done:
        x = run.place[0] if first else run.experiment.recipe.seed
        series[sweep.label(run.place, 1)][numbers[x] if numbers else x].append(result)
    panels = _TUNED if sweep.tunes else _UNTUNED
    for axes, (label, lines) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for n, points in enumerate(series.values()):
            for column, style, _ in lines:
                # Names and seeds have nothing between them to join.
                _line(
                    axes,
                    points,
                    column,
                    style if numbers else style[0],
                    f"C{n}",
                    column == lines[0][0],
                )
        if lines[0][0] in ("gain_db", "measurements"):
            axes.axhline(0, color="gray", lw=0.5)
        axes.set_ylabel(label)
        axes.set_xlabel(
            ", ".join(filter(None, (first.key, first.unit))) if first else "Seed", parse_math=False
        )
        if first and not numbers:
            axes.set_xticks(range(len(first.values)), first.values, parse_math=False)
            axes.set_xlim(-0.5, len(first.values) - 0.5)
        elif all(float(x).is_integer() for x in numbers or ()):
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    keys = [
        Line2D([], [], color=f"C{n}", lw=3, label=name) for n, name in enumerate(series) if name
    ]
    for column, style, name in next(iter(panels.values())):
        if name and any(result[column] is not None for _, result in done):
            keys.append(
                Line2D(
                    [], [], color="k", marker=style[0], ls=style[1:] if numbers else "", label=name
                )
            )
    if keys:
        figure.legend(
            handles=keys, loc="outside lower center", ncols=min(len(keys), 5), frameon=False
        )


def _line(
    axes: Axes,
    points: dict[float, list[dict[str, Any]]],
    column: str,
    style: str,
    color: str,
    has_range: bool,
) -> None:
    xs = sorted(points)
    values = np.array([[result[column] for result in points[x]] for x in xs], dtype=float)
    axes.plot(xs, np.median(values, axis=1), style, color=color, markersize=5)
    if has_range and style[1:] and len(xs) > 1:
        axes.fill_between(xs, values.min(axis=1), values.max(axis=1), color=color, alpha=0.15, lw=0)
    elif has_range:
        axes.vlines(xs, values.min(axis=1), values.max(axis=1), color=color, alpha=0.4)
