"""Shows what the receivers of a scenario read, at one point or along a sweep."""

from itertools import pairwise
from typing import Any

from supertune._cli.output import printable, stdout
from supertune._cli.views.table import new_table
from supertune_common.quality import modulation_name
from supertune_sim import Scenario
from supertune_sim.internal import PathTaken


def print_path(taken: PathTaken) -> None:
    stdout.print(printable(f"GNPy path: {taken.summary}"))
    table = new_table("Span", "Length, km", "Loss, dB")
    for span in taken.spans:
        table.add_row(printable(span.uid), f"{span.length_km:.1f}", f"{span.loss_db:.1f}")
    stdout.print(table)


def print_point(scenario: Scenario, kind: str, point: dict[str, Any]) -> None:
    if scenario.description:
        stdout.print(printable(scenario.description))
    headings = ("#", "Signal", "THz", "dBm", "SNR, dB", "BER", "Q, dB", "EVM, %")
    table = new_table(*headings, text_columns=2)
    for index, subchannel in enumerate(scenario.subchannels):
        table.add_row(
            str(index + 1),
            f"{subchannel.symbol_rate_gbd:g} GBd {modulation_name(subchannel.modulation)}",
            f"{point['frequencies_mhz'][index] / 1e6:.6f}",
            f"{point['powers_dbm'][index]:.1f}",
            f"{point['snr_db'][index]:.2f}",
            f"{point['ber'][index]:.1e}" if point["ber"][index] > 1e-30 else "< 1e-30",
            f"{point['q_db'][index]:.2f}",
            f"{point['evm_percent'][index]:.1f}",
        )
    stdout.print(table)
    if scenario.passbands:
        _print_passbands(point)
    else:
        stdout.print(f"Distances: {', '.join(f'{d:g}' for d in point['distances_ghz'])} GHz")
    stdout.print(
        f"Worst SNR {point['min_snr_db']:.2f} dB, mean {point['mean_snr_db']:.2f} dB ({kind} model)"
    )


def _print_passbands(point: dict[str, Any]) -> None:
    headings = ("Passband", "Subchannels", "Centre, THz", "Width, GHz", "Off, GHz", "Worst, dB")
    table = new_table(*headings, text_columns=2)
    for passband in point["passbands"]:
        table.add_row(
            printable(passband["name"]),
            " ".join(map(str, passband["subchannels"])),
            f"{passband['center_mhz'] / 1e6:.6f}",
            f"{passband['width_mhz'] / 1e3:g}",
            f"{passband['offset_mhz'] / 1e3:+g}",
            f"{min(point['snr_db'][number - 1] for number in passband['subchannels']):.2f}",
        )
    stdout.print(table)


def _with_neighbours(scenario: Scenario, index: int) -> list[int]:
    pairs = (pair for section in scenario.sections for pair in pairwise(section.members))
    return sorted({index}.union(*(pair for pair in pairs if index in pair)))


def print_sweep(scenario: Scenario, number: int, points: list[dict[str, Any]]) -> None:
    count = len(points[0]["snr_db"])
    # A wide table would fold, and only the neighbours change much.
    shown = range(count) if count <= 6 else _with_neighbours(scenario, number - 1)
    table = new_table("Move, GHz", *(f"#{i + 1}" for i in shown), "Worst", "Mean", text_columns=0)
    for point in points:
        values = (*(point["snr_db"][i] for i in shown), point["min_snr_db"], point["mean_snr_db"])
        table.add_row(f"{point['move_mhz'] / 1e3:+.3f}", *(f"{value:.2f}" for value in values))
    stdout.print(f"SNR in dB as subchannel {number} moves")
    stdout.print(table)
