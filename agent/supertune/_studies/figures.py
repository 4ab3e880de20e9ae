"""Draws the paper's three figures of results from our own simulations."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from supertune._studies.reproduce import REPORT_SYMBOLS, Row
from supertune._studies.workers import Recipe, measure_all
from supertune_common.errors import InputError
from supertune_common.quality import Metric, from_snr
from supertune_sim import Scenario
from supertune_sim.internal import Amplifier, Fiber, ModelKind, Repeat

_COLORS = {"mean": "#d55e00", "min": "#009e73"}
_START_COLOR = "#0072b2"
_LINES = {250: "-", 500: "--"}
_GOALS = {"mean": "mean SNR", "min": "worst SNR"}
_LINKS = {0: "back to back", 2: "2 spans", 10: "10 spans"}


def draw_figures(
    folder: Path, rows: Sequence[Row], kind: ModelKind, seed: int, pool: Executor
) -> list[Path]:
    """Write the figures, of the first case among `rows`, and return their paths."""
    shown = [row for row in rows if row.case == rows[0].case]
    figures = {
        "snr-against-distance.png": _snr_against_distance(kind, seed, pool),
        "convergence.png": _convergence(shown),
        "snr-per-subchannel.png": _snr_per_subchannel(shown),
    }
    for name, figure in figures.items():
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        try:
            figure.savefig(folder / name, dpi=130)
        except OSError as error:
            raise InputError(f"--figures: cannot write {folder / name}: {error.strerror}") from None
    return [folder / name for name in figures]


def _snr_against_distance(kind: ModelKind, seed: int, pool: Executor) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle("The middle of three subchannels moves between neighbours 69 GHz apart")
    snr_axes, ber_axes = figure.subplots(1, 2)
    distances_ghz = [28.5 + 0.5 * index for index in range(25)]
    for spans, label in _LINKS.items():
        scenario = Scenario.model_validate(
            {
                "width": 137_500,
                "subchannels": {"count": 3, "spacing": 34_500},
                "elements": [Repeat(times=spans, elements=(Fiber(), Amplifier()))],
            }
        )
        first, _, last = scenario.frequencies_mhz
        moved = [(first, first + distance * 1e3, last) for distance in distances_ghz]
        recipe = Recipe(scenario, kind, seed, REPORT_SYMBOLS)
        snr_db = [values[1] for values in measure_all(pool, recipe, moved)]
        snr_axes.plot(distances_ghz, snr_db, ".-", label=label)
        ber_axes.semilogy(distances_ghz, [from_snr(Metric.BER, s, "qpsk") for s in snr_db], ".-")
    snr_axes.set(xlabel="Distance from the first subchannel, GHz", ylabel="SNR, dB")
    ber_axes.set(xlabel="Distance from the first subchannel, GHz", ylabel="BER", ylim=(1e-16, 1))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _convergence(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    figure.suptitle(f"Case {rows[0].case}: the objective after each iteration, from equal spacing")
    for axes, row in zip(figure.subplots(1, len(rows)), rows, strict=True):
        for run in row.runs:
            label = f"steps of {run.step_mhz / 1e3:g} GHz"
            style = _LINES[run.step_mhz]
            axes.plot(run.history_db, style, marker=".", color=_COLORS[row.objective], label=label)
        if row.paper.best_db is not None:
            axes.axhline(row.paper.best_db, color="gray", linestyle=":", label="the paper's best")
        axes.set(xlabel="Iteration", ylabel=f"The {_GOALS[row.objective]}, dB")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
    return figure


def _snr_per_subchannel(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(f"Case {rows[0].case}: each subchannel before and after tuning")
    axes = figure.subplots()
    numbers = range(1, len(rows[0].equidistant_snr_db) + 1)
    axes.plot(numbers, rows[0].equidistant_snr_db, "o-", color=_START_COLOR, label="equal spacing")
    for row in rows:
        for run in row.runs:
            label = f"tuned for the {_GOALS[row.objective]}, {run.step_mhz / 1e3:g} GHz steps"
            style, color = _LINES[run.step_mhz], _COLORS[row.objective]
            axes.plot(numbers, run.snr_db, style, marker="o", color=color, label=label)
    axes.set(xlabel="Subchannel", ylabel="SNR, dB", xticks=numbers)
    figure.legend(loc="outside right center", frameon=False)
    return figure
