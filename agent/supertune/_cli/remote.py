"""What the commands that operate a daemon share: finding it, and waiting for a run."""

import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from supertune._cli.options import configured
from supertune._cli.output import Exit, print_json, printable, stderr, stdout
from supertune._cli.views.run import Ticker, print_result, run_json
from supertune._config.api import ApiSettings, split_address
from supertune._config.places import default_state_dir
from supertune._http.access import address_path, published_address, read_token, url_for
from supertune._http.client import Client, superchannel_path, trusting
from supertune._model.records import RunRecord
from supertune._store.local_claims import who_am_i
from supertune_common.errors import InputError, PermanentError
from supertune_common.settings import suggest

if TYPE_CHECKING:
    from supertune._config.root import Config

_PANEL = "Finding the daemon"
UrlOption = Annotated[
    str | None,
    typer.Option(
        envvar="SUPERTUNE_URL",
        rich_help_panel=_PANEL,
        help="Its address, if not the configuration's. SUPERTUNE_TOKEN gives its token, "
        "and SUPERTUNE_CA_FILE its certificate authority.",
    ),
]
ReasonOption = Annotated[str, typer.Option(help="Why, for the journal.")]
WaitFlag = Annotated[bool, typer.Option("--wait", help="Follow the run, and print its result.")]

_POLL_S = 0.3


@dataclass
class Remote:
    """A daemon, as `-c` and `--url` describe it."""

    config_file: Path | None
    url: str | None

    @cached_property
    def config(self) -> "Config | None":
        return configured(self.config_file) if self.config_file else None

    @property
    def state_dir(self) -> Path:
        if self.config:
            return self.config.state_dir
        return Path(os.environ.get("SUPERTUNE_STATE_DIR") or default_state_dir())

    @cached_property
    def client(self) -> Client:
        api = self.config.api if self.config else ApiSettings()
        authority = os.environ.get("SUPERTUNE_CA_FILE")
        certificate = Path(authority) if authority else None if self.url else api.cert_file
        return Client(
            self.url or self._address(api),
            lambda: os.environ.get("SUPERTUNE_TOKEN") or read_token(api, self.state_dir),
            trusting(certificate, check_name=bool(authority)) if certificate else True,
        )

    def pick(self, name: str | None) -> str:
        if name is not None:
            return name
        names = [one["name"] for one in self.client.get("/v1/status")["superchannels"]]
        if len(names) != 1:
            raise InputError(f"name a superchannel; {suggest('', sorted(names))}")
        return str(names[0])

    def order(
        self,
        name: str | None,
        verb: str,
        body: dict[str, Any],
        *,
        as_json: bool,
        wait: bool = False,
    ) -> None:
        """Give an order, and print its receipt or the result of its run."""
        name = self.pick(name)
        before = self.client.get(superchannel_path(name))["status"]["last_run"] if wait else None
        receipt = self.client.order(name, verb, {"actor": who_am_i(), **body})
        if as_json and not wait:
            print_json(receipt)
        else:
            (stderr if wait else stdout).print(printable(f"{name}: {receipt['message']}"))
        if not wait:
            return
        record = self._follow(name, before and before["id"])
        if as_json:
            print_json(run_json(record))
        else:
            print_result(record)
        if record.outcome == "aborted":
            raise typer.Exit(Exit.ABORTED)

    def _address(self, api: ApiSettings) -> str:
        is_simulated = bool(self.config and self.config.is_simulated)
        if "listen" in api.model_fields_set and split_address(api.listen)[1] and not is_simulated:
            return url_for(api)
        # The daemon chose its own port, or is a dry run of this file.
        kinds = (True,) if is_simulated else (False, True)
        found = (published_address(address_path(self.state_dir, simulated=s)) for s in kinds)
        return next(filter(None, found), url_for(api))

    def _follow(self, name: str, earlier_id: str | None) -> RunRecord:
        ticker, shown = Ticker(stderr), 0
        while True:
            detail = self.client.get(superchannel_path(name))
            status, run = detail["status"], detail["run"]
            is_idle = not status["pending"] and status["state"] != "running"
            if run and run["id"] != earlier_id and run["kind"] != "recovery":
                record = RunRecord.model_validate(run)
                for point in record.trace[shown:]:
                    ticker(record, point)
                shown = len(record.trace)
                if record.result:
                    return record
            elif is_idle and (status["last_run"] or {}).get("id") == (run and run["id"]):
                raise PermanentError(f"the run did not start: {status['message'] or 'aborted'}")
            time.sleep(_POLL_S)
