"""`supertune status`."""

from supertune._cli.options import OptionalConfigFile, SuperchannelName
from supertune._cli.output import JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.remote import Remote, UrlOption
from supertune._cli.views.quantities import decibels, duration
from supertune._cli.views.table import new_table
from supertune._daemon.status import Status, SuperchannelStatus
from supertune._model.result import show_gain
from supertune._model.signal_sets import direction_name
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
    shown = [one for one in status.superchannels if superchannel in (None, one.name)]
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
            "" if one.directions else " ".join(map(decibels, one.snr_db)),
            decibels(one.margin_db),
        )
        table.add_row(*map(printable, cells))
        for direction, snr_db in one.snr_by_direction_db().items() if one.directions else ():
            blanks = [""] * (len(headers) - 2)
            table.add_row(
                f"  {direction_name(direction)}", *blanks, " ".join(map(decibels, snr_db))
            )
    stdout.print(table)
    for one in shown:
        until = one.pause and one.pause.until
        if one.message:
            rest = f" (for {duration(until - status.now)} more)" if until else ""
            stdout.print(printable(f"{one.name}: {one.message}{rest}"), soft_wrap=True)
        if one.stop and one.stop.reason not in one.message:
            text = f"{one.name}: tuning has stopped, until it is resumed: {one.stop.reason}"
            stdout.print(printable(text), soft_wrap=True)
        is_explained = (cluster and cluster.trouble) or one.state in ("unowned", "unknown")
        if status.mode == "live" and not one.writable and not is_explained:
            stdout.print(printable(f"{one.name}: only observed; `supertune check` says why"))
    if status.reload_error:
        stderr.print(printable(f"The last reload was refused: {status.reload_error}"), style="red")


def _last_run(status: SuperchannelStatus, now: float) -> str:
    run = status.last_run
    if run is None or run.ended_at is None:
        return "-"
    # A trial always ends unchanged, and its verdict is its reason.
    ending = f"trial: {run.reason}" if run.kind == "commission" else run.outcome
    if run.outcome == "improved" and run.gain_db is not None:
        ending = f"{ending} by {show_gain(run.gain_db, run.gain_uncertainty_db, sign='')}"
    return f"{ending}, {duration(now - run.ended_at)} ago"
