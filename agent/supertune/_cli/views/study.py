"""Shows a simulated run, or the medians of a sweep."""

from collections.abc import Sequence
from itertools import groupby
from statistics import median
from typing import Any

from supertune._cli.output import printable, stderr, stdout
from supertune._cli.views.table import new_table
from supertune._studies.experiment import Experiment
from supertune._studies.sweep import Finished, Sweep

_TUNED = {
    "before_db": "Before, dB",
    "after_db": "After, dB",
    "gain_db": "Gain, dB",
    "optimum_db": "Optimum, dB",
    "dip_db": "Dip, dB",
    "measurements": "Measurements",
}
_UNTUNED = {"min_snr_db": "Worst SNR, dB", "mean_snr_db": "Mean SNR, dB"}


def print_study(sweep: Sweep, done: Sequence[Finished]) -> None:
    if sweep.tunes and len(done) == 1:
        return _print_run(done[0][0].experiment, done[0][1])
    columns = _TUNED if sweep.tunes else _UNTUNED
    keys = [printable(key.key) for key in sweep.keys]
    table = new_table(*keys, *columns.values(), text_columns=len(keys))
    for place, runs in groupby(done, key=lambda one: one[0].place):
        results = [result for _, result in runs]
        values = (printable(key.values[i]) for key, i in zip(sweep.keys, place, strict=True))
        table.add_row(*values, *(_median(results, column) for column in columns))
    seeds = f"The median of {len(sweep.seeds)} seeds" if sweep.seeds[1:] else "One seed"
    stdout.print(f"{seeds}, on the {sweep.model} model")
    stdout.print(table)
    if aborted := [result for _, result in done if result.get("outcome") == "aborted"]:
        first = printable(aborted[0]["explanation"])
        stderr.print(f"note: {len(aborted)} of {len(done)} runs were aborted. The first: {first}")
    return None


def _median(results: Sequence[dict[str, Any]], column: str) -> str:
    values = [result[column] for result in results]
    return "" if None in values else format(median(values), "z.2f" if "_db" in column else "g")


def _print_run(experiment: Experiment, result: dict[str, Any]) -> None:
    scenario, conditions = experiment.recipe.scenario, experiment.conditions
    table = new_table("#", "THz", "Moved, GHz", "dBm", "Before, dB", "After, dB")
    for i, planned_mhz in enumerate(scenario.frequencies_mhz):
        mhz = result["frequencies_mhz"][i]
        table.add_row(
            str(i + 1),
            f"{mhz / 1e6:.6f}",
            f"{(mhz - planned_mhz) / 1e3:+.3f}",
            *(f"{result[key][i]:.2f}" for key in ("powers_dbm", "start_snr_db", "snr_db")),
        )
    stdout.print(table)
    stdout.print(printable(result["explanation"]))
    goal = "worst" if conditions.objective == "min" else "mean"
    best = "" if result["optimum_db"] is None else f" The optimum is {result['optimum_db']:.2f} dB."
    stdout.print(
        f"Without the noise of measuring, the {goal} SNR went from {result['before_db']:.2f} to "
        f"{result['after_db']:.2f} dB in {result['measurements']} measurements "
        f"({printable(conditions.optimizer)}, {experiment.recipe.kind} model).{best}"
    )
    if len({subchannel.modulation for subchannel in scenario.subchannels}) > 1:
        stdout.print("Denser formats count lower by the extra SNR that they need.")
