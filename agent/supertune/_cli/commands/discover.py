"""`supertune discover`."""

import asyncio
import math
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.draft_file import DraftFile, ForceFlag, check_output, save_draft
from supertune._cli.options import OptionalConfigFile, parse_duration
from supertune._cli.output import Exit, JsonFlag, print_json, printable, progress, stderr, stdout
from supertune._cli.views.quantities import duration
from supertune._cli.views.survey import network_json, print_network
from supertune._config.layers import variable_name
from supertune._discovery.draft import draft
from supertune._discovery.exploration import explore
from supertune._discovery.sources import Sources, from_file, from_flags
from supertune._discovery.superchannels import Network, interpret
from supertune._discovery.survey import Survey, listening_time_s
from supertune._process.one_shot import run_for
from supertune_common.errors import InputError

_QUICK = "For a quick look, without a file"
_Text = str | None


def _flag(text: str, *names: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=_QUICK
    )
    return option


def command(
    config_file: OptionalConfigFile = None,
    output: DraftFile = Path("supertune-draft.yaml"),
    force: ForceFlag = False,
    listen: Annotated[
        _Text, typer.Option(help="How long to listen, such as `5 min`. By default 20 samples.")
    ] = None,
    host: Annotated[
        list[str] | None, _flag("A device. Give it once for each.", metavar="[NAME=]HOST[:PORT]")
    ] = None,
    driver: Annotated[_Text, _flag("netconf (the default), gnmi or mqtt.")] = None,
    username: Annotated[_Text, _flag("The user to log in as.")] = None,
    password_file: Annotated[Path | None, _flag("A file that holds the password.")] = None,
    key_file: Annotated[Path | None, _flag("A private key.")] = None,
    known_hosts: Annotated[Path | None, _flag("The devices' SSH host keys.")] = None,
    ca_file: Annotated[Path | None, _flag("The TLS certificates to trust.")] = None,
    sample_interval: Annotated[_Text, _flag("Time between samples. By default 10 s.")] = None,
    other_keys: Annotated[
        list[str] | None, _flag("Any other key of a device.", "--set", metavar="KEY=VALUE")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List what devices hold, and draft a configuration. Never writes to a device.

    The file needs only `devices:`. Its superchannels, if it has any, are ignored.
    """
    flags: dict[str, object] = {
        "driver": driver or ("netconf" if host else None),
        "username": username,
        "password_file": password_file,
        "key_file": key_file,
        "known_hosts": known_hosts,
        "ca_file": ca_file,
        "sample_interval": sample_interval,
    }
    listen_s = parse_duration("--listen", listen)
    sources = _sources(config_file, host or [], flags, other_keys or [])
    path = None if str(output) == "-" else output
    if path:
        check_output(path, [config_file], force)
    main = _explore(sources, listen_s)
    network = interpret(
        run_for(sources.simulated, main) if sources.simulated else asyncio.run(main)
    )

    text = draft(network, sources.state_dir) if network.groups else None
    if as_json:
        where = {"draft_file": str(path) if path and text else None, "draft": text}
        print_json(network_json(network) | where)
    else:
        print_network(network, stdout if path else stderr)
    has_failures = _report_failures(network)
    if has_failures and host:
        stderr.print("With --host, any key of a device can be given as --set KEY=VALUE.")
    if text is None:
        stderr.print("No draft was written: that takes a laser, and a lit receiver for it.")
        if has_failures:
            raise typer.Exit(Exit.COULD_NOT_RUN)
    elif path:
        save_draft(path, text, force)
        (stderr if as_json else stdout).print(_next_steps(network, path), soft_wrap=True)
    elif not as_json:
        sys.stdout.write(text)


def _sources(
    config_file: Path | None, hosts: list[str], flags: dict[str, object], other_keys: list[str]
) -> Sources:
    # A flag wins over SUPERTUNE_CONFIG.
    if hosts and config_file in (None, Path(os.environ.get("SUPERTUNE_CONFIG", ""))):
        return from_flags(hosts, flags, other_keys)
    if config_file is None:
        raise InputError("give the devices: -c FILE with a `devices:` block, or --host")
    if hosts or other_keys or any(flags.values()):
        raise InputError("give the devices by -c FILE or by --host and its flags, not both")
    return from_file(config_file)


async def _explore(sources: Sources, listen_s: float | None) -> list[Survey]:
    if sources.simulated:
        stderr.print("The devices are simulated, and none is contacted.", style="yellow")
        return await explore(sources, listen_s)
    longest_s = listen_s or max(listening_time_s(one.settings) for one in sources.devices)
    stderr.print(f"Connecting, then listening for up to {duration(longest_s)}. Nothing is written.")
    seconds = math.ceil(longest_s)
    exploring = asyncio.ensure_future(explore(sources, listen_s))
    with progress("Listening (s)", seconds) as advance:
        for _ in range(seconds):
            if (await asyncio.wait([exploring], timeout=1))[0]:
                break
            advance()
        return await exploring


def _report_failures(network: Network) -> bool:
    failed = [survey for survey in network.surveys if survey.error or survey.is_empty]
    kind, style = ("warning", "yellow") if network.groups else ("error", "red")
    for survey in failed:
        quiet = f"{survey.name}: no optical channel was seen; check its keys, or raise --listen"
        stderr.print(f"{kind}: {printable(survey.error or quiet)}", style=style)
    return bool(failed)


def _next_steps(network: Network, path: Path) -> str:
    file = f"-c {shlex.quote(str(path))}"
    name = network.tuned[0]
    target = file
    if len(network.tuned) > 1:
        target += f" {'-- ' * name.startswith('-')}{shlex.quote(name)}"
    lines = [f"Wrote {path}, in observe mode. Check each line marked GUESS."]
    lines += [
        f"The {key} of {survey.name} was not copied: set "
        f"{variable_name('devices', survey.name, key)}, or name a file that holds it."
        for survey in network.surveys
        for key in survey.source.withheld
    ]
    lines += [
        "Then:",
        f"  supertune check --connect {file}",
        f"  supertune optimize --dry-run {target}",
        f"  supertune commission {target}",
    ]
    return printable("\n".join(lines))
