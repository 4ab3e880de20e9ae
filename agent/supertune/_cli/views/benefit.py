"""Shows what the agent would buy on a drifting link."""

from supertune._cli.output import printable, stdout
from supertune._cli.views.table import new_table
from supertune._studies.planning import SLOT_MHZ, Benefit, slots
from supertune_sim import Scenario


def print_benefit(scenario: Scenario, benefit: Benefit) -> None:
    drift_mhz, filter_mhz = benefit.drift_mhz, benefit.filter_drift_mhz
    filters = f", and the filters {filter_mhz / 1e3:g} GHz" if filter_mhz else ""
    stdout.print(f"SNR of the worst subchannel if lasers drift {drift_mhz / 1e3:g} GHz{filters}")
    table = new_table("", "Nominal, dB", "Worst case, dB", "Margin needed, dB")
    budgets = {"Without the agent": benefit.without_agent, "With the agent": benefit.with_agent}
    for name, budget in budgets.items():
        levels = (budget.nominal_snr_db, budget.worst_snr_db, budget.margin_db)
        table.add_row(name, *(f"{level:.2f}" for level in levels))
    stdout.print(table)
    if len({subchannel.modulation for subchannel in scenario.subchannels}) > 1:
        stdout.print("Denser formats count lower by the extra SNR that they need.")
    stdout.print(
        f"Retuning after each drop of {benefit.drop_db:g} dB changes the worst case by "
        f"{benefit.gain_db:+.2f} dB."
    )
    if benefit.without_agent.worst_snr_db < benefit.fec_limit_db:
        return stdout.print(
            "Without the agent, the worst case is under a usual FEC limit "
            f"({benefit.fec_limit_db:.1f} dB), so there is no working plan to compare widths with."
        )
    if benefit.passbands:
        return _print_passbands(scenario, benefit)
    slot, width = f"{SLOT_MHZ / 1e3:g} GHz", f"{scenario.width_mhz / 1e3:g} GHz"
    if benefit.slots_saved:
        return stdout.print(
            f"With a worst case no lower, {benefit.narrowest_width_mhz / 1e3:g} GHz would do in "
            f"place of {width}.\nWhole {slot} slots freed: {benefit.slots_saved}."
        )
    rates_gbd = sum(subchannel.symbol_rate_gbd for subchannel in scenario.subchannels)
    narrower_ghz = (slots(scenario.width_mhz) - 1) * SLOT_MHZ / 1e3
    why = f": {rates_gbd:g} GBd of signal does not fit in {narrower_ghz:g} GHz"
    return stdout.print(f"No {slot} slot could be given back{why * (narrower_ghz < rates_gbd)}.")


def _print_passbands(scenario: Scenario, benefit: Benefit) -> None:
    table = new_table("Passband", "Signal, GBd", "Width, GHz", "Would do, GHz", "Slots freed")
    for one, section in zip(benefit.passbands, scenario.sections, strict=True):
        rates_gbd = sum(scenario.subchannels[i].symbol_rate_gbd for i in section.members)
        figures = (rates_gbd, one.width_mhz / 1e3, one.narrowest_width_mhz / 1e3, one.slots_saved)
        table.add_row(printable(one.name), *(f"{figure:g}" for figure in figures))
    stdout.print(table)
    total = sum(slots(one.width_mhz) for one in benefit.passbands)
    stdout.print(
        f"With a worst case no lower, {benefit.slots_saved} of the passbands' {total} slots of "
        f"{SLOT_MHZ / 1e3:g} GHz could be given back."
    )
