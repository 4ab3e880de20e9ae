"""`supertune status`."""

from collections.abc import Iterator

from supertune._cli.options import OptionalConfigFile, SuperchannelName
from supertune._cli.output import JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.remote import Remote, UrlOption
from supertune._cli.views.quantities import decibels, duration
from supertune._cli.views.table import new_table
from supertune._daemon.status import Status, SuperchannelStatus
from supertune._model.result import show_gain
from supertune._model.signal_sets import Values, known
from supertune_common.errors import InputError
from supertune_common.settings import suggest


def command(
    superchannel: SuperchannelName = None,
    config_file: OptionalConfigFile = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what the daemon sees and does, worst margin first."""
    client = Remote(config_file, url).client
    status = Status.model_validate(client.get("/v1/status"))
    shown = [
        one for one in status.superchannels if superchannel in (None, one.name, *one.superchannels)
    ]
    if superchannel and not shown:
        cure = suggest(superchannel, (one.name for one in status.superchannels))
        raise InputError(f"no superchannel is called {superchannel!r}; {cure}")
    if as_json:
        print_json(status.model_copy(update={"superchannels": shown}).model_dump())
        return
    simulated = ", SIMULATED" if status.simulated else ""
    stdout.print(f"Mode: {status.mode}{simulated}. Page: {client.url}/", style="bold")
    cluster, in_fleet = status.cluster, status.cluster is not None
    if cluster and cluster.agents:
        stdout.print(printable(f"Agents: {', '.join(cluster.agents)}. This is {status.agent}."))
    if cluster and cluster.trouble:
        text = f"{status.agent} starts no move: {cluster.trouble}"
        stdout.print(printable(text), style="red", soft_wrap=True)
    headers = ("Superchannel", *(("Agent",) if in_fleet else ()), "State", "Last run", "SNR (dB)")
    table = new_table(*headers, "Margin (dB)", text_columns=len(headers))
    for one in shown:
        cells = (
            one.name,
            *((one.agent or "-",) if in_fleet else ()),
            one.state + (f" ({one.phase})" if one.phase else ""),
            _last_run(one, status.now),
            _levels(one),
            decibels(one.margin_db),
        )
        table.add_row(*map(printable, cells))
        for title, snr_db in _parts(one, superchannel):
            blanks = [""] * (len(headers) - 2)
            table.add_row(printable(f"  {title}"), *blanks, " ".join(map(decibels, snr_db)))
    stdout.print(table)
    for one in shown:
        _print_remarks(one, status)
        _print_powers(one)
    if status.reload_error:
        stderr.print(printable(f"The last reload was refused: {status.reload_error}"), style="red")


def _print_remarks(one: SuperchannelStatus, status: Status) -> None:
    until = one.pause and one.pause.until
    if one.message:
        rest = f" (for {duration(until - status.now)} more)" if until else ""
        stdout.print(printable(f"{one.name}: {one.message}{rest}"), soft_wrap=True)
    if margin := _worst_margin(one):
        stdout.print(printable(f"{one.name}: {margin}"), soft_wrap=True)
    if one.stop and one.stop.reason not in one.message:
        text = f"{one.name}: tuning has stopped, until it is resumed: {one.stop.reason}"
        stdout.print(printable(text), soft_wrap=True)
    is_explained = (status.cluster and status.cluster.trouble) or one.state in (
        "unowned",
        "unknown",
    )
    if status.mode == "live" and not one.writable and not is_explained:
        stdout.print(printable(f"{one.name}: only observed; `supertune check` says why"))


def _levels(status: SuperchannelStatus) -> str:
    if not status.superchannels:
        return "" if status.directions else " ".join(map(decibels, status.snr_db))
    lit_db, count = known(status.snr_db), len(status.snr_db)
    if not lit_db:
        return "-"
    read = f"{len(lit_db)} of {count}" if len(lit_db) < count else count
    return f"{read} from {decibels(min(lit_db))} to {decibels(max(lit_db))}"


def _parts(status: SuperchannelStatus, asked: str | None) -> Iterator[tuple[str, Values]]:
    """A row for each direction. A group has one for each superchannel, once it is named."""
    for name, signals in status.superchannels.items():
        if asked in (status.name, name):
            yield name, [status.snr_db[i] for i in signals]
    if status.directions and not status.superchannels:
        yield from status.snr_by_direction_db().items()


def _worst_margin(status: SuperchannelStatus) -> str | None:
    """Where formats differ, the lowest SNR of a group need not be its weakest."""
    pairs = enumerate(zip(status.snr_db, status.required_snr_db, strict=False))
    margins = [(snr_db - needed_db, i) for i, (snr_db, needed_db) in pairs if snr_db is not None]
    if not (margins and status.superchannels) or None in status.snr_db:
        return None
    margin_db, worst = min(margins)
    names = ", ".join(name for name, signals in status.superchannels.items() if worst in signals)
    return f"the worst margin over the required SNR is {margin_db:.2f} dB, in {names}"


def _print_powers(status: SuperchannelStatus) -> None:
    if status.powers_dbm:
        powers = " ".join(map(decibels, status.powers_dbm))
        stdout.print(printable(f"{status.name}: launch powers {powers} dBm"), soft_wrap=True)


def _last_run(status: SuperchannelStatus, now: float) -> str:
    run = status.last_run
    if run is None or run.ended_at is None:
        return "-"
    # A trial always ends unchanged, and its verdict is its reason.
    ending = f"trial: {run.reason}" if run.kind == "commission" else run.outcome
    if run.outcome == "improved" and run.gain_db is not None:
        ending = f"{ending} by {show_gain(run.gain_db, run.gain_uncertainty_db, sign='')}"
    return f"{ending}, {duration(now - run.ended_at)} ago"
